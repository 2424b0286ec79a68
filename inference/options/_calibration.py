"""A correction to a model's potentials, and its file format."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from runless.cyx.internal import gaps

from ..chain._durations import with_substates
from ..chain._labelling import Labelling
from ..chain._topology import Topology
from ..errors import InputError
from ..grammars import Grammar
from ..values._checks import real_number, warn, whole_number
from ..values._display import preview, printable
from ..values._files import atomic_write
from ..values._potentials import Floats
from ..values._stored import check_format, label_from_json, label_to_json, reading
from ._correction import LARGEST, Correction
from ._fitted_to import FittedTo
from ._matching import Matching

_FORMAT = "runless-calibration"
_VERSION = 3
_PLAIN_KEYS = ("transition_scale", "floor", "lifts_zeros", "method", "notes")  # new in version 2
_PARTS: dict[str, Any] = {
    "correction": Correction,
    "grammar": Grammar,
    "fitted_to": FittedTo,
    "matching": Matching,
}
_MOST_BIASES_SHOWN = 12

Rescore = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Trial:
    """One candidate's cross-validated scores.

    Attributes:
        n_substates: None for the plain model.
        edit_score, exact: EDS and Exact, in percent.
        log_prob: the mean log-probability of the true orders, where that was measured.
        name: what the candidate was.
    """

    n_substates: int | None
    edit_score: float
    log_prob: float | None
    exact: float | None = None
    name: str | None = None


@dataclass(frozen=True)
class Calibration:
    """A correction to a model's scores, applied without changing the model.

    `Upgraded.fit` learns one, or you can set the fields by hand. Pass it as `calibration=`. The
    default changes nothing. Scores are natural logs, whose unit is the nat.

    Attributes:
        emission_scale: multiplies every emission score.
        switch_penalty: nats subtracted from the score of each segment.
        biases: a mapping from a label to the nats added to the score of each of its frames.
        n_substates: each segment passes through this many sub-states, which discourages short
            ones. With a `correction`, it is the number that the correction gives each state.
        trials: the cross-validated scores of each candidate, if this was fitted.
        transition_scale: multiplies every transition, start and end score.
        floor: emission scores are raised to at most this many nats below their frame's best.
        lifts_zeros: whether `floor` applies to scores of -inf too, which otherwise stay impossible.
        correction: the scores that `fit` learnt for sub-states from neighbouring frames, or None.
        grammar: the n-gram over orders that `fit` learnt, as a `Grammar`, or None.
        method: the decoding method that it was tuned for, or None. Any other gives a warning.
        notes: what `fit` found, in sentences.
        fitted_to: the states and labels that `fit` saw. With any other `labels` or `ignore`, the
            calibration is refused. None allows any that its `biases` and `correction` suit.
        matching: which labels the host's states stand for, if `fit` had `labels="learn"`; or None.
            All the other fields then apply to the states that it makes.

    Example:
        A penalty on segments removes a brief change of label:

        >>> import runless
        >>> model = runless.FrameModel(states=["rest", "walk"], stay=0.6)
        >>> X = [[0.9, 0.1], [0.1, 0.9], [0.9, 0.1]]
        >>> runless.decode(model, X)[0].sequence
        ('rest', 'walk', 'rest')
        >>> runless.decode(model, X, calibration=runless.Calibration(switch_penalty=2))[0].sequence
        ('rest',)
    """

    emission_scale: float = 1.0
    switch_penalty: float = 0.0
    biases: Mapping[Hashable, float] = field(default_factory=dict, hash=False)
    n_substates: int = 1
    trials: tuple[Trial, ...] = field(default=(), repr=False, compare=False)
    _: KW_ONLY
    transition_scale: float = 1.0
    floor: float | None = None
    lifts_zeros: bool = False
    correction: Correction | None = None
    grammar: Grammar | None = None
    method: str | None = field(default=None, compare=False)
    notes: tuple[str, ...] = field(default=(), repr=False, compare=False)
    fitted_to: FittedTo | None = field(default=None, repr=False, compare=False)
    matching: Matching | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.biases, Mapping):
            raise InputError(f"biases must map labels to numbers, not be {self.biases!r}")
        for name, kind in {"lifts_zeros": bool, "method": str, **_PARTS}.items():
            if not isinstance(value := getattr(self, name), kind | None):
                raise InputError(f"{name} must be a {kind.__name__}, not {value!r}")
        if isinstance(self.notes, str) or not all(isinstance(note, str) for note in self.notes):
            raise InputError(f"notes must be a sequence of strings, not {self.notes!r}")
        vars(self).update(
            emission_scale=real_number("emission_scale", self.emission_scale, 0, LARGEST),
            transition_scale=real_number("transition_scale", self.transition_scale, 0, LARGEST),
            switch_penalty=real_number("switch_penalty", self.switch_penalty, -LARGEST, LARGEST),
            n_substates=whole_number("n_substates", self.n_substates, 1),
            biases={
                label: real_number(f"the bias of {label!r}", bias, -LARGEST, LARGEST)
                for label, bias in self.biases.items()
            },
            notes=tuple(self.notes),
        )
        if self.floor is not None or self.lifts_zeros or self.correction is not None:
            vars(self)["floor"] = real_number("floor", self.floor, 0, LARGEST)
        if self.correction is not None and self.correction.n_substates != self.n_substates:
            raise InputError(f"n_substates must be the correction's, {self.correction.n_substates}")

    def describe(self) -> str:
        """Summarise what the calibration does and, if it was fitted, why it was chosen.

        Returns:
            A few lines of text for people to read. The layout may change between releases.
        """
        lines = [] if self.matching is None else self.matching.describe()
        if self != Calibration(matching=self.matching):
            lines += self._parts()
        else:
            lines.append("Nothing else is changed." if lines else "The plain model is kept.")
        if self.trials:
            scores = (
                f"{trial.name or trial.n_substates or 'plain'}: {trial.edit_score:.1f}"
                for trial in self.trials
            )
            kind = "candidate" if self.trials[0].name else "sub-states"
            lines.append(f"cross-validated EDS, by {kind}: {', '.join(scores)}")
        return "\n".join(map(printable, [*lines, *self.notes]))

    def _parts(self) -> list[str]:
        biases = [f"{label}: {bias:+.2f}" for label, bias in self.biases.items()]
        if (n_hidden := len(biases) - _MOST_BIASES_SHOWN) > 0:
            biases[_MOST_BIASES_SHOWN:] = [f"and {n_hidden:,} more"]
        parts = {
            "emission scale": f"{self.emission_scale:.3g}",
            "switch penalty": f"{self.switch_penalty:.3g}",
            "sub-states": self.n_substates,
            "biases": ", ".join(biases) or ("in the correction" if self.correction else "none"),
            "transitions": self.transition_scale != 1 and f"scaled by {self.transition_scale:.3g}",
            "correction": self.correction and f"{self.correction.n_numbers:,} numbers",
            "orders": self.grammar,
            "zeros": self.lifts_zeros and f"count as {self.floor:.3g} nats below the best",
            "tuned for": self.method,
        }
        return [f"{name:15} {value}" for name, value in parts.items() if value]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the calibration as versioned JSON.

        Labels must be strings, numbers, None or tuples of these.

        Args:
            path: the file to write. It is replaced whole or not at all.
        """
        document = {
            "format": _FORMAT,
            "version": _VERSION,
            "emission_scale": self.emission_scale,
            "switch_penalty": self.switch_penalty,
            "n_substates": self.n_substates,
            **{name: getattr(self, name) for name in _PLAIN_KEYS},
            # Pairs, because the keys of a JSON object would turn every label into a string.
            "biases": [[label_to_json(label), bias] for label, bias in self.biases.items()],
            "trials": [vars(trial) for trial in self.trials],
            **{name: (part := getattr(self, name)) and part.to_dict() for name in _PARTS},
        }
        lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in document.items())
        text = "{\n" + ",\n".join(lines) + "\n}\n"
        with atomic_write(path) as file:
            file.write(text)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Calibration:
        """Read a saved calibration.

        Args:
            path: a file that `Calibration.save` wrote, in this release or an earlier one.

        Returns:
            The calibration.

        Raises:
            InputError: if the file is damaged, holds something else, or is from a later release.
        """
        stored = Path(path).read_bytes()
        with reading(f"{path} is not a calibration that can be read"):
            document, later = json.loads(stored), {}
            if (version := check_format(document, _FORMAT, _VERSION)) > 1:
                if version == 2:
                    document["fitted_to"] = None
                document.setdefault("matching", None)
                later = {name: document[name] for name in _PLAIN_KEYS}
                for name, read in _PARTS.items():
                    later[name] = None if document[name] is None else read.from_dict(document[name])
            return cls(
                document["emission_scale"],
                document["switch_penalty"],
                {label_from_json(label): bias for label, bias in document["biases"]},
                document["n_substates"],
                tuple(
                    Trial(**trial | {"edit_score": float(trial["edit_score"])})
                    for trial in document.get("trials", ())
                ),
                **later,
            )

    def __getstate__(self) -> dict[str, Any]:
        return {one.name: getattr(self, one.name) for one in fields(self)} | {"_version": _VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """What earlier versions lack is read from the class's defaults."""
        if (version := state.pop("_version", 1)) > _VERSION:
            raise InputError(f"this calibration was pickled by a later release (version {version})")
        vars(self).update(state)

    def _snapshot(self) -> Calibration:
        """A private copy, which is the same object for as long as `biases` is not edited."""
        copy: Calibration | None = vars(self).get("_copy")
        if "_is_copy" in vars(self):
            return self
        if copy is None or copy.biases != self.biases:
            copy = replace(self)
            vars(copy)["_is_copy"], vars(self)["_copy"] = True, copy
        return copy

    @property
    def _context(self) -> int:
        """A frame's corrected scores depend on the host's for this many frames on either side."""
        return 0 if self.correction is None else max(self.correction.reaches)

    def _warn_unless_for(self, method: str) -> None:
        if self.method not in (None, method):
            warn(
                f"this calibration was tuned for method={self.method!r}, and may do worse than "
                f"none under {method!r}; fit one with method={method!r}"
            )

    def _bind(self, topology: Topology, states: Sequence[Hashable]) -> tuple[Topology, Rescore]:
        """The corrected moves, and what turns the host's emissions into their columns.

        Under a matching, `topology` and `states` are those that it made.
        """
        if self.fitted_to is not None:
            by_name = bool(self.biases or self.grammar)
            self.fitted_to.require(FittedTo.of(states, topology.labelling), by_name=by_name)
        correction, biases = self.correction, self._state_biases(topology.labelling)
        if correction is not None and correction.states != tuple(states):
            raise InputError(
                f"the calibration is for another model: its states are "
                f"{preview(correction.states)}, and those here are {preview(states)}"
            )
        if (scale := self.transition_scale) != 1:
            moves, start, end = topology.moves.scaled(scale), topology.start, topology.end
            topology = replace(topology, moves=moves, start=scale * start, end=scale * end)
        topology = topology.penalised(self.switch_penalty)
        if correction is None:
            topology = with_substates(topology, self.n_substates)
        else:
            topology = correction.split(topology)
        rescore = self._rescorer(biases)
        if (matching := self.matching) is None:
            return topology, rescore
        return topology, lambda emission: rescore(matching.scores(emission))

    def _rescorer(self, biases: Floats) -> Rescore:
        scale, floor, correction = self.emission_scale, self.floor, self.correction
        if floor is None:
            return lambda emission: emission * scale + biases
        score = None if correction is None else correction.scorer(scale, biases)

        def rescore(emission: Floats) -> Floats:
            below = gaps(np.ascontiguousarray(emission, np.float64), floor)
            scores = biases - scale * below if score is None else score(below)
            if not self.lifts_zeros and emission.min() == -np.inf:
                scores.reshape(*emission.shape, -1)[emission == -np.inf] = -np.inf
            return scores

        return rescore

    def _state_biases(self, labelling: Labelling) -> Floats:
        known = set(labelling.labels) if self.biases else ()
        if unknown := [label for label in self.biases if label not in known]:
            raise InputError(
                f"the calibration is for another model, or other labels= or ignore=: it has "
                f"{preview(unknown)}, and the labels here are {preview(labelling.labels)}"
            )
        by_label = np.array([*(self.biases.get(label, 0.0) for label in labelling.labels), 0.0])
        return by_label[labelling.label_of]
