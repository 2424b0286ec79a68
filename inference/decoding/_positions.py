"""The paper's queries: the length, the label at each position, and its decoder."""

from __future__ import annotations

import math

import numpy as np

from runless.cyx.internal import LengthBand

from ..values._potentials import Floats
from ._engine import Engine, Precision
from ._impossible import impossible_length

# Wide enough that the marginals of a likely length seldom need a second pass.
_FINE_TOLERANCE = 1e-10
# The decoder only has to tell the first from the second, which a narrow band nearly always can.
_COARSE_TOLERANCE = 1e-5


def length_distribution(engine: Engine, tolerance: float) -> tuple[Floats, float]:
    """P(length), and a bound on the mass that it leaves out."""
    band = _band(engine, tolerance)
    lengths = np.exp(band.log_lengths())
    if engine.chain.roundoff <= tolerance / 2:
        lengths = engine.without_roundoff(lengths)
    return np.trim_zeros(lengths, "b"), math.exp(band.log_lost)


def position_marginals(engine: Engine, length: int, band: LengthBand | None = None) -> Floats:
    """P(label at position | x, length), from `band` if that is wide enough."""
    if length > len(engine.scores):
        raise impossible_length(engine.model, engine.chain.n_frames, length)
    band, precision = band or _band(engine, _FINE_TOLERANCE), Precision(engine.logs)
    while not precision.accepts(log_prob := _log_prob_of(length, band), band.log_lost):
        precision.increase(log_prob)
        band = LengthBand(engine.chain_in(precision.logs), precision.log_cutoff, length)
    if log_prob == -math.inf:
        raise impossible_length(engine.model, engine.chain.n_frames, length)
    log_joint = band.log_joint(length)
    marginals: Floats = np.exp(log_joint - log_joint.max(1, keepdims=True, initial=-np.inf))
    marginals /= marginals.sum(axis=1, keepdims=True)
    return engine.without_roundoff(marginals, 0.0 if precision.logs else math.exp(-log_prob))


def likeliest_positions(engine: Engine, length: int | None) -> list[int]:
    """The likeliest label at each position, for this length or else the likeliest."""
    band = None
    if length is None:
        if (labels := _beyond_doubt(_band(engine, _COARSE_TOLERANCE))) is not None:
            return labels
        band = _band(engine, _FINE_TOLERANCE)
        length = int(band.log_lengths().argmax())
    return _argmaxes(position_marginals(engine, length, band))


def _band(engine: Engine, tolerance: float) -> LengthBand:
    # Half the tolerance is left for rounding, and half is for the band to drop.
    chain = engine.chain if engine.chain.roundoff <= tolerance / 2 else engine.chain_in(logs=True)
    return LengthBand(chain, math.log(tolerance / 2) if tolerance else -math.inf)


def _log_prob_of(length: int, band: LengthBand) -> float:
    log_lengths = band.log_lengths()
    return float(log_lengths[length]) if length < len(log_lengths) else -math.inf


def _beyond_doubt(band: LengthBand) -> list[int] | None:
    """The decoder's answer, if the mass that the band lost could change none of its choices."""

    def is_clear(log_rows: Floats) -> bool:
        lost = math.exp(band.log_lost)
        rows = np.exp(log_rows)
        contenders = rows >= rows.max(1, keepdims=True, initial=0) - lost
        return int(np.count_nonzero(contenders)) == len(rows)

    log_lengths = band.log_lengths()
    if not is_clear(log_lengths[None]):
        return None
    log_joint = band.log_joint(int(log_lengths.argmax()))
    return _argmaxes(log_joint) if is_clear(log_joint) else None


def _argmaxes(rows: Floats) -> list[int]:
    labels: list[int] = rows.argmax(axis=1).tolist() if len(rows) else []
    return labels
