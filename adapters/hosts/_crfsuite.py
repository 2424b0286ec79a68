"""CRFsuite: a `sklearn_crfsuite.CRF`, the path of a model file, or an open `pycrfsuite.Tagger`."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cached_property
from importlib.util import find_spec
from itertools import chain
from typing import Any, TypeGuard

import numpy as np

from runless.cyx.internal import UNCHECKED_BYTES, TokenError, all_at_most
from runless.inference import InputError, Potentials
from runless.inference.internal import (
    MAX_SCORE,
    Floats,
    check_scores,
    file_stamp,
    is_instance,
    with_emission,
)

from ..reading._base import Adapter, Path, collects, for_each, make_chain, read_each, skips
from ..reading._splitting import EmptySequenceError, Piece, as_list, cut, frames_of
from ..reading._values import require_matrix
from ._crfsuite_file import ModelFile, read_model_file
from ._crfsuite_tagger import Probe


class CrfsuiteAdapter(Adapter):
    supports = "CRFsuite models (sklearn_crfsuite.CRF, pycrfsuite.Tagger, the path of a model file)"
    options = frozenset({"missing", "states"})
    scores_frames_alone = _accepts_empty = True
    template: Potentials

    @classmethod
    def accepts(cls, model: object) -> bool:
        if isinstance(model, str | os.PathLike):
            return True
        return is_instance(model, "sklearn_crfsuite", "CRF") or _is_tagger(model)

    @classmethod
    def fingerprint(cls, model: Any) -> object:
        """A CRF predicts with the tagger that it has open, and closes that when it is refitted."""
        if (tagger := getattr(model, "_tagger", None)) is not None:
            return tagger
        return None if _is_tagger(model) else file_stamp(_path_of(model))

    def __init__(self, model: Any, *, missing: str = "raise", states: Any = None) -> None:
        self._skip_missing = skips(missing)
        self._model = _open_model(model)
        labels = self._model.labels
        names = labels if states is None else states
        self.template = make_chain(len(labels), self._model.transition, states=names)
        self.states = self.template.states
        self.scores_are_reproducible = not isinstance(self._model, Probe)

    @property
    def attributes(self) -> frozenset[str]:
        """The names of the features that the model has a weight for."""
        if isinstance(self._model, Probe):
            raise InputError("a Tagger does not show its attributes; pass its model file")
        return self._model.attribute_names

    def split(self, X: Any, lengths: Any = None) -> list[Any]:
        """`X` is a list of sequences, unless it can only be one: an ItemSequence, or all dicts."""
        if type(X) is list and lengths is None and all(map(_is_plain, X)):
            return X.copy()
        if _is_packed(X):
            sequences = [X] if lengths is None else cut(self._tokens(X), lengths)
        else:
            sequences = as_list(X)
            if lengths is not None:
                sequences = cut(sequences, lengths)
            elif sequences and all(isinstance(item, dict) for item in sequences):
                sequences = [sequences]
        return [self._tokens_or_fault(sequence) for sequence in sequences]

    def read_one(self, x: Any) -> Potentials:
        return with_emission(self.template, self._emission(self._tokens(x)))

    def read(
        self, X: Any, lengths: Any = None, *, errors: str = "raise"
    ) -> list[Potentials | InputError]:
        collect = collects(errors)
        sequences = self.split(X, lengths)
        if len(sequences) > 1:
            with suppress(InputError):  # The pass below finds the sequences at fault.
                emission = self._emission(list(chain.from_iterable(map(self._tokens, sequences))))
                parts = cut(emission, [len(tokens) for tokens in sequences])
                return [with_emission(self.template, part) for part in parts]
        return read_each(self.read_one, sequences, collect=collect)

    borrow = read  # The scores are never a view of the tokens.

    def host_paths(self, X: Any, lengths: Any = None) -> list[Path]:
        if self._skip_missing or find_spec("pycrfsuite") is None:
            return super().host_paths(X, lengths)  # Viterbi too, on the same scores
        state_of = dict(zip(self._model.labels, self.states, strict=True))

        def tag(sequence: Any) -> Path:
            try:
                return tuple([state_of[label] for label in self._probe.tag(self._tokens(sequence))])
            except SystemError:  # How python-crfsuite reports a bad feature; ours says which.
                self.read_one(sequence)
                raise

        return for_each(tag, self.split(X, lengths))

    @cached_property
    def _probe(self) -> Probe:
        return self._model if isinstance(self._model, Probe) else Probe.of_bytes(self._model.data)

    def _emission(self, tokens: list[Any]) -> Floats:
        if len(tokens) * len(self.states) > UNCHECKED_BYTES // 8:
            require_matrix(len(tokens), len(self.states))
        try:
            emission = self._model.score(tokens, self._skip_missing)
        except TokenError as error:
            cause, position = error.args
            raise InputError(cause, frame=position) from error.__cause__
        if not all_at_most(emission, MAX_SCORE):
            check_scores("emission", emission, by_frame=True)
        emission.setflags(write=False)
        return emission

    def _tokens_or_fault(self, sequence: Any) -> list[Any] | Piece:
        try:
            return self._tokens(sequence)
        except InputError as fault:
            return Piece(fault=fault)

    def _tokens(self, sequence: Any) -> list[Any]:
        if _is_plain(sequence):
            return sequence
        tokens = frames_of(sequence)
        if _is_packed(tokens):
            tokens = self._probe.unpack(tokens)
        if type(tokens) is not list:
            if isinstance(tokens, Mapping | set) or not isinstance(tokens, Iterable):
                raise InputError(
                    f"a sequence must be a list of tokens, not {type(tokens).__name__}"
                )
            if hasattr(tokens, "columns"):
                raise InputError('a DataFrame is not a list of tokens; use .to_dict("records")')
            tokens = list(tokens)
        if not tokens:
            raise EmptySequenceError
        if isinstance(tokens[0], str):
            self._refuse_lone_token(tokens)
        checked: list[Any] = tokens
        return checked

    def _refuse_lone_token(self, names: list[Any]) -> None:
        """A token mistaken for a sequence would be read letter by letter, without an error."""
        if not all(isinstance(name, str) for name in names):
            return
        words = [name for name in names if len(name) > 1]
        if not words:
            return
        try:
            scores = self._model.score([[word] for word in words], False)
        except TokenError:
            return  # Scoring the sequence reports it, with its place.
        if known := [words[index] for index in np.flatnonzero(scores.std(axis=1) > 1e-12)]:
            raise InputError(
                f"{known[0]!r} is a feature of the model but stands where a token should; "
                "a token is a list of features, a sequence a list of tokens, X a list of sequences"
            )


def _is_plain(sequence: Any) -> TypeGuard[list[Any]]:
    """Whether it is a list of tokens beyond doubt, as nearly all sequences are."""
    return type(sequence) is list and bool(sequence) and type(sequence[0]) in (list, dict)


def _is_packed(sequence: object) -> bool:
    return type(sequence) is not list and is_instance(sequence, "pycrfsuite", "ItemSequence")


def _is_tagger(model: object) -> bool:
    return is_instance(model, "pycrfsuite", "Tagger")


def _open_model(model: Any) -> ModelFile | Probe:
    """The model that the host would tag with.

    A CRF keeps its tagger open, while the file may be deleted, or rewritten by another CRF.
    """
    if _is_tagger(model):
        return Probe(model)
    if (tagger := getattr(model, "_tagger", None)) is None:
        return read_model_file(_path_of(model))
    probe = Probe(tagger)
    with suppress(InputError):
        if probe.has_open(on_disk := read_model_file(_path_of(model))):
            return on_disk
    return probe


def _path_of(model: Any) -> Any:
    if isinstance(model, str | os.PathLike):
        return model
    if model.modelfile.name is None:
        raise InputError(f"this {type(model).__name__} is not fitted")
    return model.modelfile.name
