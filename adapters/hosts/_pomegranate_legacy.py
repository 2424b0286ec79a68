"""pomegranate 0.14: `HiddenMarkovModel`, with its silent states summed out."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import Any

import numpy as np

from runless.inference import ImpossibleSequenceError, InputError, Potentials
from runless.inference.internal import (
    Array,
    Floats,
    as_array,
    as_labels,
    as_numbers,
    is_instance,
    preview,
)

from ..reading._base import Path, for_each, likeliest_states, make_chain, name_path
from ..reading._bulk import BulkAdapter, score_in_blocks
from ..reading._splitting import Piece, as_list, cut, depth, frames_of, holds_sequences
from ..reading._values import refuse


class LegacyPomegranateAdapter(BulkAdapter):
    supports = "pomegranate 0.14 models (HiddenMarkovModel)"
    scores_are_likelihoods = True

    @classmethod
    def accepts(cls, model: object) -> bool:
        return is_instance(model, "pomegranate.hmm", "HiddenMarkovModel")

    def __init__(self, model: Any, *, missing: str = "raise", states: Any = None) -> None:
        if model.d == 0:
            raise InputError("this HiddenMarkovModel is not baked; call its bake() first")
        self._model = model
        self._emitting = list(model.states[: model.silent_start])
        if states is None:
            states = [state.name for state in self._emitting]
            if len(set(states)) < len(states):
                raise InputError("some states of the model share a name; name them with states=")
        chain = make_chain(len(self._emitting), *_sum_out_silent_states(model), states)
        super().__init__(chain, model.d, missing)
        # For each column, the code of each symbol; empty where the column holds numbers.
        keymaps = model.keymap if model.discrete else [{}] * model.d
        self._alphabets = [{key: code for code, key in enumerate(keys)} for keys in keymaps]

    def split(self, X: Any, lengths: Any = None) -> list[Any]:
        """`X` is one sequence, as for the host, unless its items are sequences themselves."""
        if isinstance(X, Piece):
            return [X]
        if not isinstance(X, str) and (not hasattr(X, "shape") or holds_sequences(X)):
            X = as_list(X)
        if not self._is_batch(X):
            frames = self._as_rows(X)
            return [frames] if lengths is None else cut(frames, lengths)
        if lengths is not None:
            raise InputError("X is already a list of sequences, so it takes no lengths")
        return self._rows.each(X if isinstance(X, list) else list(as_array(X, "X")), self._as_rows)

    def host_paths(self, X: Any, lengths: Any = None) -> list[Path]:
        def predict(sequence: Any) -> Path:
            self._absent(self._frames(sequence))
            frames = frames_of(sequence)
            path = self._model.predict((frames[:, 0] if self._n_columns == 1 else frames).tolist())
            if min(path) < 0:
                raise ImpossibleSequenceError("the model gives the sequence probability zero")
            return name_path(self.states, path)

        return for_each(predict, self.split(X, lengths))

    def host_rule(self, potentials: Potentials) -> Path:
        return likeliest_states(potentials)

    def _is_batch(self, X: Any) -> bool:
        if not isinstance(X, list):
            axes = depth(X)
            return axes > 2 or (axes == 2 and self._n_columns == 1 and X.shape[1] > 1)
        if not X or any(depth(item) >= 2 for item in X):
            return True
        if self._n_columns != 1 or not any(depth(item) for item in X):
            return False
        if len(X) > 1 and all(depth(item) and len(item) == 1 for item in X):
            raise InputError(
                "X could be one sequence or a list of one-frame sequences; "
                "give each sequence as an array of shape (frames, 1)"
            )
        return True

    def _as_rows(self, sequence: Any) -> Array:
        if not self._model.discrete:
            rows = np.ma.filled(as_numbers(sequence, "X").astype(np.float64), np.nan)
        elif hasattr(sequence, "to_numpy"):
            rows = sequence.to_numpy(dtype=object, na_value=None)
        else:
            try:
                rows = np.array(as_labels("a sequence", sequence), dtype=object)
            except ValueError as error:
                raise InputError(f"the sequence is not an array: {error}") from error
        if rows.ndim not in (1, 2):
            raise InputError(f"X has shape {rows.shape}; a sequence is (frames, features)")
        return rows if rows.ndim == 2 else rows[:, None]

    def _frames(self, sequence: Any) -> Array:
        """Frames as numbers: a symbol becomes its code, or NaN if it is missing."""
        frames = super()._frames(sequence)
        if not self._model.discrete:
            return frames
        columns = zip(frames.T, self._alphabets, strict=True)
        return np.column_stack(
            [
                _encode(column, alphabet) if alphabet else as_numbers(column, "X")
                for column, alphabet in columns
            ]
        )

    def _absent(self, frames: Array) -> None:
        """The host has its own rule for NaN, which covers part of a frame too."""
        refuse(np.isinf(frames), frames, "it must be finite")
        if not self._skip_missing:
            refuse(np.isnan(frames), frames, 'pass missing="skip" to treat it as unobserved')

    def _score(self, frames: Array) -> Floats:
        def score(block: Array) -> Floats:
            return np.column_stack(
                [
                    _log_probability(state.distribution, block, self._alphabets)
                    + np.log(state.weight)
                    for state in self._emitting
                ]
            )

        return score_in_blocks(score, frames, len(self.states))


def _sum_out_silent_states(model: Any) -> tuple[Floats, Floats, Floats]:
    """The log transition, start and end weights of the emitting states alone."""
    n_emitting, n_states = model.silent_start, len(model.states)
    source, sink = n_states, n_states + 1
    arcs = np.full((n_states + 2, n_states + 2), -np.inf)
    with np.errstate(divide="ignore"):
        arcs[:n_states, :n_states] = np.log(model.dense_transition_matrix())
    has_end = np.isfinite(arcs[:, model.end_index]).any()
    arcs[source, model.start_index] = arcs[model.end_index, sink] = 0
    # Removing silent state s:  P(i → j) += P(i → s) P(s → j).  Baking refuses silent cycles.
    # In logs, because a long chain of silent states underflows.
    for silent in range(n_emitting, n_states):
        into = np.flatnonzero(arcs[:, silent] > -np.inf)
        onward = np.flatnonzero(arcs[silent] > -np.inf)
        block = np.ix_(into, onward)
        arcs[block] = np.logaddexp(arcs[block], arcs[into, silent, None] + arcs[silent, onward])
        arcs[silent] = arcs[:, silent] = -np.inf
    end = arcs[:n_emitting, sink] if has_end else np.zeros(n_emitting)
    return arcs[:n_emitting, :n_emitting], arcs[source, :n_emitting], end


def _encode(symbols: Array, alphabet: dict[Hashable, int]) -> Floats:
    codes = np.empty(len(symbols))
    for frame, symbol in enumerate(symbols):
        try:
            codes[frame] = math.nan if _is_missing(symbol) else alphabet[symbol]
        except (KeyError, TypeError):
            raise InputError(
                f"{symbol!r} is not a symbol of the model; they are {preview(list(alphabet))}",
                frame=frame,
            ) from None
    return codes


def _is_missing(symbol: object) -> bool:
    if isinstance(symbol, float | np.floating):
        return math.isnan(symbol)
    return symbol is None or (isinstance(symbol, str) and symbol == "nan")


def _log_probability(
    distribution: Any, frames: Array, alphabets: list[dict[Hashable, int]]
) -> Floats:
    """One state's scores. Given an array, a discrete distribution prints an error and returns 0."""
    scores = np.zeros(len(frames))
    if not any(alphabets):
        scores[:] = np.ravel(distribution.log_probability(np.array(frames, order="C")))
    elif len(alphabets) == 1:
        table = np.array([distribution.log_probability(symbol) for symbol in alphabets[0]])
        observed = ~np.isnan(frames[:, 0])
        scores[observed] = table[frames[observed, 0].astype(np.intp)]
    else:
        for column, part in enumerate(distribution.distributions):
            alone = _log_probability(part, frames[:, [column]], [alphabets[column]])
            scores += distribution.weights[column] * alone
    return scores
