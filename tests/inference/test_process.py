"""What needs a Python of its own: imports, the environment, signals and a memory cap."""

import os
import subprocess
import sys
import textwrap

import pytest

from runless import cyx

pytestmark = pytest.mark.subprocess


def run(program, **environment):
    command = [sys.executable, "-c", textwrap.dedent(program)]
    return subprocess.run(
        command, env=os.environ | environment, capture_output=True, text=True, timeout=300
    )


def test_importing_runless_imports_numpy_and_nothing_else_from_outside():
    result = run("""
        import sys, numpy
        before = set(sys.modules)
        import runless
        new = {name.partition(".")[0] for name in set(sys.modules) - before}
        print(*(name for name in new - sys.stdlib_module_names if "cython" not in name))
    """)
    assert set(result.stdout.split()) - {"numpy"} == {"runless"}


def test_the_floating_point_mode_is_left_alone():
    assert run("import runless; x = 1e-310; print(x * 2)").stdout == "2e-310\n"


@pytest.mark.parametrize("path", ["", *cyx.vector_paths()])
def test_the_environment_chooses_the_vector_path(path):
    result = run("import runless; print(runless.cyx.vector_path())", RUNLESS_VECTOR_PATH=path)
    assert result.stdout.strip() == (path or cyx.vector_paths()[-1])


def test_an_unknown_vector_path_is_refused():
    assert "'mmx' is not a vector path" in run("import runless", RUNLESS_VECTOR_PATH="mmx").stderr


@pytest.mark.skipif(sys.platform == "win32", reason="uses an alarm signal")
@pytest.mark.parametrize(
    "call",
    [
        "post.decode(budget=10)",
        "post.log_prob([0, 1] * 400_000)",
        "post.marginals(3)",
        "post.sample(500)",
    ],
)
def test_ctrl_c_interrupts_the_kernel(call):
    # Each call would take minutes. The traceback shows that the kernel itself saw the signal.
    result = run(f"""
        import signal, traceback, numpy as np, runless
        post = runless.Posterior(runless.Potentials(np.zeros((1_000_000, 2)), np.eye(2)))
        signal.signal(signal.SIGVTALRM, signal.default_int_handler)
        for seconds in (1.0, 1.3, 1.7, 2.3):  # It may arrive between two kernel calls.
            signal.setitimer(signal.ITIMER_VIRTUAL, seconds)  # processor time, whatever the load
            try:
                {call}
            except KeyboardInterrupt:
                if "check_signals" in traceback.format_exc():
                    raise
    """)
    assert result.stderr.endswith("KeyboardInterrupt\n")
    assert "check_signals" in result.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's address space")
def test_under_a_memory_cap_a_large_request_is_refused_and_a_small_one_works():
    result = run("""
        import resource, numpy as np, runless
        large = runless.Potentials(np.zeros((1_000_000, 16)), np.eye(16))
        small = runless.Potentials(np.zeros((4_000, 16)), 9 * np.eye(16))
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + 200_000_000,) * 2)
        print(*runless.decode([large, small], errors="collect"), sep="\\n")
        print(*runless.decode(small, length=999, errors="collect"))
    """)
    refused, decoded, layered = result.stdout.splitlines()
    assert refused.startswith("sequence 0: this needs 256 MB of memory, and ")
    assert "p = " in decoded
    assert layered.startswith("sequence 0: this needs 512 MB")
