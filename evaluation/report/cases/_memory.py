"""The peak memory of a whole process that draws the input and decodes it."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from runless.adapters import adapter_for
from runless.datasets.internal import Folder
from runless.inference import decode_all

from ._case import Case, Pair, peak_memory
from ._inputs import StickyGaussians

_SIZES = (("map", "predict", 1_000_000), ("positionwise", "predict_proba", 100_000))


def cases(folder: Folder) -> Iterator[Case]:
    for method, peer, n_frames in _SIZES:
        for spread, kind in ((1.0, ""), (0.5, ", overlapping")):
            yield Case(
                f"8 states, 1 x {n_frames:,} frames{kind}, peak memory",
                method,
                f"hmmlearn {peer}",
                None,
                partial(_against_hmmlearn, method, peer, n_frames, spread),
                needs=("hmmlearn",),
                unit="bytes",
                check=lambda ours, _: ours <= 1e9,
            )


def _against_hmmlearn(method: str, peer: str, n_frames: int, spread: float) -> Pair:
    return (
        partial(peak_memory, partial(_decode, method, n_frames, spread)),
        partial(peak_memory, partial(_predict, peer, n_frames, spread)),
    )


def _decode(method: str, n_frames: int, spread: float) -> None:
    sample = StickyGaussians.draw(8, 1, n_frames, dwell=50, spread=spread)
    decode_all(adapter_for(sample.hmmlearn()).read(sample.X), method=method)


def _predict(peer: str, n_frames: int, spread: float) -> None:
    sample = StickyGaussians.draw(8, 1, n_frames, dwell=50, spread=spread)
    getattr(sample.hmmlearn(), peer)(sample.X)
