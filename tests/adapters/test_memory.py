"""Which limit a request is measured against."""

import subprocess
import sys

import pytest

from runless.cyx import _memory

GB = 10**9
V1 = ("4:cpu,memory:", "sys/fs/cgroup/memory", "memory.limit_in_bytes", "total_rss", 2**63)
V2 = ("0::", "sys/fs/cgroup", "memory.max", "anon", "max")


@pytest.mark.parametrize("limited", ["", "jobs", "jobs/mine"])
@pytest.mark.parametrize("version", [V1, V2], ids=["v1", "v2"])
def test_the_limit_of_any_group_above_the_process_counts(tmp_path, monkeypatch, version, limited):
    line, mount, limit, used, unlimited = version
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(f"5:pids:/\n{line}/jobs/mine\n")
    for group in ("", "jobs", "jobs/mine"):
        folder = tmp_path / mount / group
        folder.mkdir(parents=True)
        (folder / limit).write_text(f"{GB // 2 if group == limited else unlimited}\n")
        (folder / "memory.stat").write_text(f"cache {GB}\n{used} {GB // 5}\n")
    monkeypatch.setattr(_memory, "_ROOT", tmp_path)
    _memory.require_memory(0.29 * GB)
    with pytest.raises(MemoryError, match="310 MB of memory, and 300 MB is available") as caught:
        _memory.require_memory(0.31 * GB)
    assert str(tmp_path / mount / limited / limit) in str(caught.value)


def test_a_failure_that_no_limit_explains_claims_no_figure():
    with pytest.raises(MemoryError, match="1 MB of memory, and the system refused it"):
        _memory.refuse(1e6)


@pytest.mark.subprocess
@pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's data segment")
def test_a_data_segment_limit_is_named():
    script = """if True:
        import re, resource, numpy as np, runless
        large = runless.Potentials(np.zeros((1_000_000, 16)), np.eye(16))
        used = 1024 * int(re.search(r"VmData:\\s*(\\d+)", open("/proc/self/status").read())[1])
        resource.setrlimit(resource.RLIMIT_DATA, (used + 60_000_000,) * 2)
        print(*runless.decode(large, errors="collect"))
    """
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "MB is available under the data-segment limit (ulimit -d)" in output
