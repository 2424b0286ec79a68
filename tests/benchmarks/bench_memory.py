"""The peak memory of a whole process that draws the input and decodes it."""

import subprocess
import sys
from pathlib import Path

import pytest

PROGRAM = """
import runless
from runless.evaluation.report._speed_inputs import StickyGaussians
sample = StickyGaussians.draw(8, 1, {n_frames}, dwell=50, spread={spread})
model, X = sample.hmmlearn(), sample.X
result = {call}
print(len(result), open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


def peak_bytes(call, n_results, **data):
    program = PROGRAM.format(call=call, **data)
    length, kilobytes = map(int, subprocess.check_output([sys.executable, "-c", program]).split())
    assert length == n_results
    return 1024 * kilobytes


@pytest.mark.skipif(not Path("/proc/self/status").exists(), reason="reads Linux's peak memory")
@pytest.mark.parametrize("spread", [1.0, 0.5])
@pytest.mark.parametrize(
    ("method", "peer", "n_frames"),
    [("map", "predict", 1_000_000), ("positionwise", "predict_proba", 100_000)],
)
def test_memory(ratios, method, peer, n_frames, spread):
    data = {"n_frames": n_frames, "spread": spread}
    ours = peak_bytes(f"runless.decode(model, X, method={method!r})", 1, **data)
    theirs = peak_bytes(f"model.{peer}(X)", n_frames, **data)
    name = f"peak memory, {n_frames:,} frames{', overlapping' if spread < 1 else ''}: {method}"
    ratios.append((f"{name} / hmmlearn {peer}", ours / theirs, None))
    ratios.append((f"{name} / 1 GB", ours / 1e9, 1.0))
