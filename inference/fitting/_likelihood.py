"""The log-likelihood of the truths as a function of a calibration's numbers, with its gradient."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from runless.cyx.internal import N_FEATURES

from ..chain._labelling import IGNORED
from ..decoding._batch import map_threads
from ..options._calibration import Calibration
from ..options._correction import Correction, feature_weights, inner_steps
from ..values._potentials import Floats
from ..values._transitions import FEW_STATES
from ._examples import WIDEST_SCORE, Measures, Minibatch, Weights, gentle_scale, no_derivatives
from ._optimiser import Point, Prior
from ._paths import HostMoves

# The spread of the prior on the weights of other states' features, by kind of family.
_CROSS_SPREADS = {"full": 0.15, "fuller": 0.5}
_LOG_SCALE_LIMIT = 9.0
_LEAST_LOG_PROB = -1e6  # stands for a probability that underflows


class Family(NamedTuple):
    """A family of calibrations.

    Attributes:
        kind: "scales" has two scales, a penalty and biases; "tied" adds a correction in which each
            state reads its own features; in "full" it reads every state's, and in "fuller" it
            may weigh them more.
        freedom: widens the prior of each state's biases.
    """

    kind: str
    n_substates: int = 1
    freedom: float = 1.0

    def __str__(self) -> str:
        return {"scales": "scales", "tied": "tied correction"}.get(self.kind, "full correction")


class Likelihood:
    """One family's parameters: their priors, the likelihood under them, and their calibration.

    The parameters are named as in `Calibration` and `Correction`, but the two scales are logs, and
    the correction's start and end are each a part by state plus a part by sub-state.
    """

    def __init__(self, family: Family, moves: HostMoves, measures: Measures) -> None:
        self.family, self._moves, self._measures = family, moves, measures
        self._is_labelled = moves.labelling.label_of != IGNORED

    def priors(self, probe: Minibatch) -> dict[str, Prior]:
        """What acts at every frame is held tighter where states last longer."""
        (kind, n, freedom), m = self.family, self._moves.n_states
        duration = self._measures.duration
        priors = {
            "transition_scale": Prior(0.0, 0.5, is_shared=True),
            "penalty": Prior(0.0, 10.0, is_shared=True),
        }
        if kind == "scales":
            return priors | {
                "emission_scale": Prior(0.0, 1.5, is_shared=True),
                "biases": Prior(np.zeros(len(self._moves.labelling.labels)), 0.25 / duration),
            }
        a_frame = duration**-0.5
        priors |= {
            "own": Prior(np.zeros((N_FEATURES, n)), 3.0 * a_frame, is_shared=True),
            "bias": Prior(np.zeros((m, n)), 0.15 * freedom * a_frame),
            "start": Prior(np.zeros((m, 1)), 1.0),
            "end": Prior(np.zeros((m, 1)), 1.0),
        }
        if n > 1:
            priors |= {
                name: Prior(centre, 1.0, is_shared=True)
                for name, centre in _even_substates(n, duration).items()
            }
        if m <= FEW_STATES:
            priors["pairs"] = Prior(np.zeros((m, m)), 1.2)
        if kind in _CROSS_SPREADS:
            cross = np.zeros((N_FEATURES, m, m, n))
            priors["cross"] = Prior(cross, _CROSS_SPREADS[kind] * a_frame, mixing=_mixing(probe))
        return priors

    def start(self, priors: dict[str, Prior], earlier: Point | None = None) -> Point:
        """The priors' centres, but for what an earlier family found."""
        if earlier is None:
            scale = gentle_scale(self._measures.unit, self._moves.n_states)
            earlier = {"emission_scale": math.log(scale)}
        point = {"emission_scale": earlier["emission_scale"]}
        for name, prior in priors.items():
            found, shape = earlier.get(name), np.shape(prior.centre)
            if found is not None and np.shape(found) != shape:  # from fewer sub-states
                is_score = name in ("own", "bias")
                found = found.repeat(shape[-1] // found.shape[-1], axis=-1) if is_score else None
            point[name] = prior.centre if found is None else found
        return point

    def weights(self, point: Point, batch: Minibatch) -> Weights:
        moves, n = self._moves, self.family.n_substates
        transition_scale = _scale(point["transition_scale"])
        move = transition_scale * batch.move_scores - point["penalty"] * moves.opens
        if "pairs" in point:
            arcs = slice(moves.n_states, None)
            move[:, arcs] += point["pairs"][moves.source[arcs], moves.target[arcs]]
        start, end = (transition_scale * each[:, :, None] for each in (batch.start, batch.end))
        (end if moves.has_block else start)[:, self._is_labelled] -= point["penalty"]
        scores = self._scores(point, batch)
        edges = (batch.paths.firsts, batch.paths.lasts), (start, end), _ends(point), batch.is_whole
        for frames, host, learnt, is_whole in zip(*edges, strict=True):
            scores[frames] += np.maximum(host, -WIDEST_SCORE) + learnt * is_whole[:, None, None]
        emission = np.exp(np.clip(scores, -WIDEST_SCORE, WIDEST_SCORE, out=scores), out=scores)
        emission[batch.paths.firsts] *= start > -np.inf
        emission[batch.paths.lasts] *= end > -np.inf
        inner, leave = _substates(point, n)
        return emission, np.exp(move), np.exp(inner), np.exp(leave)

    def _scores(self, point: Point, batch: Minibatch) -> Any:
        """(frames, M, n), in single precision."""
        scale, (n_frames, m) = _scale(point["emission_scale"]), batch.gaps.shape
        if self.family.kind == "scales":
            scores = batch.gaps * np.float32(-scale)
            bias = np.append(point["biases"], 0.0)[self._moves.labelling.label_of]
        else:
            weights = feature_weights(point["own"], point.get("cross"), scale * self._measures.unit)
            scores = batch.features.reshape(-1, len(weights)) @ weights.astype(np.float32)
            bias = point["bias"]
        scores = scores.reshape(n_frames, -1)
        scores += bias.ravel().astype(np.float32)
        return scores.reshape(n_frames, m, -1)

    def log_probs(self, point: Point, batch: Minibatch) -> Floats:
        """log p(order | x) of each example; 0 for one that no calibration makes possible."""
        weights, total = self.weights(point, batch), np.zeros(len(batch.examples))
        free = batch.free.sweep(*weights)
        for lattice, shares in batch.measured():
            with np.errstate(invalid="ignore"):
                total += shares * np.fmax(lattice.sweep(*weights) - free, _LEAST_LOG_PROB)
        return total

    def evaluate(
        self, batches: Sequence[Minibatch], point: Point, n_threads: int = 1
    ) -> tuple[float, Point]:
        """The mixture of log p(order | x) and log p(frame labels | x), summed; and its gradient."""
        parts = map_threads(partial(self._evaluate, point), iter(batches), n_threads)
        gradient = {
            name: sum((part.get(name, 0.0) for _, part in parts), 0.0 * point[name])
            for name in point
        }
        return sum(total for total, _ in parts), gradient

    def _evaluate(self, point: Point, batch: Minibatch) -> tuple[float, Point]:
        with np.errstate(all="ignore"):  # a step too far gives NaN, and is taken back
            total, weights = 0.0, self.weights(point, batch)
            derivatives = no_derivatives(weights)
            for lattice, shares in batch.terms():
                logs = lattice.sweep(*weights, shares, derivatives)
                total += shares[shares != 0] @ logs[shares != 0]
            by_logs = (by * weight for by, weight in zip(derivatives[1:], weights[1:], strict=True))
            return total, self._gradient(point, batch, derivatives[0], *by_logs)

    def _gradient(self, point: Point, batch: Minibatch, *by_scores: Any) -> Point:
        """From the derivatives by the kernel's scores to those by the parameters."""
        by_emission, by_move, by_inner, by_leave = by_scores
        moves, (n_frames, m, n) = self._moves, by_emission.shape
        by_start, by_end = by_emission[batch.paths.firsts], by_emission[batch.paths.lasts]
        by_host = sum(
            np.vdot(by, np.where(host > -np.inf, host, 0.0))
            for by, host in zip(
                (by_move, by_start.sum(axis=2), by_end.sum(axis=2)),
                (batch.move_scores, batch.start, batch.end),
                strict=True,
            )
        )
        by_move, by_frame = by_move.sum(axis=0), by_emission.reshape(n_frames, -1)
        by_first_segment = (by_end if moves.has_block else by_start)[:, self._is_labelled].sum()
        by_start, by_end = by_start[batch.is_whole[0]].sum(0), by_end[batch.is_whole[1]].sum(0)
        by_bias = (np.ones(n_frames, np.float32) @ by_frame).reshape(m, n)
        gradient = {
            "transition_scale": _scale(point["transition_scale"]) * by_host,
            "penalty": -by_move[moves.opens].sum() - by_first_segment,
        }
        if self.family.kind == "scales":
            return gradient | {
                "emission_scale": -_scale(point["emission_scale"]) * np.vdot(by_frame, batch.gaps),
                "biases": np.bincount(moves.labelling.label_of - IGNORED, by_bias[:, 0])[1:],
            }
        if "pairs" in point:
            pair = (moves.source * m + moves.target)[m:]
            gradient["pairs"] = np.bincount(pair, by_move[m:], m * m).reshape(m, m)
        if "cross" in point:
            by_cross = (batch.features.reshape(n_frames, -1).T @ by_frame).reshape(m, -1, m, n)
            gradient["cross"] = by_cross.transpose(1, 0, 2, 3)
            gradient["own"] = by_cross[range(m), :, range(m)].sum(axis=0)
        else:
            gradient["own"] = batch.features.reshape(-1, N_FEATURES).T @ by_emission.reshape(-1, n)
        return gradient | {
            "bias": by_bias,
            "inner": by_inner[inner_steps(n)],
            "leave": by_leave,
            "start": by_start.sum(axis=1, keepdims=True),
            "end": by_end.sum(axis=1, keepdims=True),
            "first": by_start.sum(axis=0),
            "last": by_end.sum(axis=0),
        }

    def calibration(self, point: Point, states: tuple[Hashable, ...]) -> Calibration:
        measures, n = self._measures, self.family.n_substates
        biases, correction = {}, None
        if self.family.kind == "scales":
            biases = dict(zip(self._moves.labelling.labels, point["biases"].tolist(), strict=True))
        else:
            correction = Correction(
                states,
                measures.unit,
                measures.reaches,
                point["own"],
                point["bias"],
                *_substates(point, n),
                *_ends(point),
                point.get("pairs"),
                point.get("cross"),
            )
        return Calibration(
            _scale(point["emission_scale"]),
            float(point["penalty"]),
            biases,
            n,
            transition_scale=_scale(point["transition_scale"]),
            floor=measures.floor,
            correction=correction,
        )


def _scale(log_scale: float) -> float:
    return math.exp(min(max(log_scale, -_LOG_SCALE_LIMIT), _LOG_SCALE_LIMIT))


def _ends(point: Point) -> tuple[Any, Any]:
    return (
        point.get("start", 0.0) + point.get("first", 0.0),
        point.get("end", 0.0) + point.get("last", 0.0),
    )


def _substates(point: Point, n: int) -> tuple[Floats, Floats]:
    """The scores of the steps between sub-states, as a matrix, and of leaving each."""
    inner = np.zeros((n, n))
    inner[inner_steps(n)] = point.get("inner", 0.0)
    return inner, point.get("leave", np.zeros(1))


def _even_substates(n: int, duration: float) -> Point:
    """Scores that keep the mean duration and spread it evenly, with short cuts made unlikely."""
    onward, detour = min(n / duration, 0.6), 2.0
    before, after = inner_steps(n)
    ahead, age = after - before, np.arange(n)
    inner = np.where(ahead == 0, math.log1p(-onward), math.log(onward) - detour * (ahead - 1))
    # The host's own scores for staying and leaving count too, so these are ratios to them.
    return {
        "inner": inner - math.log1p(-onward / n),
        "leave": math.log(n) - detour * age[::-1],
        "first": -1.0 * age,
        "last": -1.0 * age[::-1],
    }


def _mixing(probe: Minibatch) -> Floats:
    """Partly whitens the features, which are much alike."""
    values, vectors = np.linalg.eigh(np.cov(probe.features.reshape(-1, N_FEATURES).T))
    return np.asarray(vectors / np.sqrt(1 + 30 * abs(values) / max(values.max(), 1e-9)))
