"""A correction to a model's potentials, and its file format."""

from __future__ import annotations

import json
import os
import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ._checks import real_number, whole_number
from ._durations import Topology, with_substates
from ._files import atomic_write
from ._labelling import Labelling, preview
from ._potentials import Floats
from .errors import InputError

_FORMAT = "runless-calibration"
_VERSION = 1
_LARGEST = 1e6

Rescore = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Trial:
    """One candidate's cross-validated scores. `n_substates` is None for the plain model."""

    n_substates: int | None
    edit_score: float
    log_prob: float | None


@dataclass(frozen=True)
class Calibration:
    """Changes to a model's scores that leave the model itself alone. The default changes nothing.

    Attributes:
        emission_scale: multiplies every emission score.
        switch_penalty: is taken from the score of each segment.
        biases: by label, added to the score of each of its frames.
        n_substates: each segment passes through this many sub-states, which discourages short ones.
        trials: what cross-validation found for each candidate, if this was fitted.
        method: the decoder that it was tuned for; None if it serves any.
    """

    emission_scale: float = 1.0
    switch_penalty: float = 0.0
    biases: Mapping[Hashable, float] = field(default_factory=dict, hash=False)
    n_substates: int = 1
    trials: tuple[Trial, ...] = field(default=(), repr=False, compare=False)
    _: KW_ONLY
    method: str | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.biases, Mapping):
            raise InputError(f"biases must map labels to numbers, not be {self.biases!r}")
        checked = {
            "emission_scale": real_number("emission_scale", self.emission_scale, 0, _LARGEST),
            "switch_penalty": real_number(
                "switch_penalty", self.switch_penalty, -_LARGEST, _LARGEST
            ),
            "n_substates": whole_number("n_substates", self.n_substates, 1),
            "biases": {
                label: real_number(f"the bias of {label!r}", bias, -_LARGEST, _LARGEST)
                for label, bias in self.biases.items()
            },
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def describe(self) -> str:
        """What was chosen and why, in a few lines."""
        if self == Calibration():
            lines = ["The plain model is kept."]
        else:
            biases = ", ".join(f"{label}: {bias:+.2f}" for label, bias in self.biases.items())
            lines = [
                f"emission scale  {self.emission_scale:.3g}",
                f"switch penalty  {self.switch_penalty:.3g}",
                f"sub-states      {self.n_substates}",
                f"biases          {biases or 'none'}",
            ]
        if self.trials:
            scores = (
                f"{trial.n_substates or 'plain'}: {trial.edit_score:.1f}" for trial in self.trials
            )
            lines.append(f"cross-validated EDS, by sub-states: {', '.join(scores)}")
        return "\n".join(lines)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write versioned JSON. Labels must be strings, numbers, None or tuples of these."""
        document = {
            "format": _FORMAT,
            "version": _VERSION,
            "emission_scale": self.emission_scale,
            "switch_penalty": self.switch_penalty,
            "n_substates": self.n_substates,
            # Pairs, because the keys of a JSON object would turn every label into a string.
            "biases": [[_to_json(label), bias] for label, bias in self.biases.items()],
            "trials": [vars(trial) for trial in self.trials],
        }
        with atomic_write(path) as file:
            file.write(json.dumps(document, indent=2) + "\n")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Calibration:
        try:
            document = json.loads(Path(path).read_bytes())
            if not isinstance(document, dict) or document.get("format") != _FORMAT:
                raise InputError(f'it does not have "format": "{_FORMAT}"')
            if document["version"] != _VERSION:
                raise InputError(
                    f"it has version {document['version']!r}, and this release reads {_VERSION}"
                )
            return cls(
                document["emission_scale"],
                document["switch_penalty"],
                {_from_json(label): bias for label, bias in document["biases"]},
                document["n_substates"],
                tuple(
                    Trial(trial["n_substates"], float(trial["edit_score"]), trial["log_prob"])
                    for trial in document.get("trials", ())
                ),
            )
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise InputError(f"{path} is not a calibration that can be read: {cause}") from None

    @property
    def _context(self) -> int:
        """A frame's corrected scores depend on the host's for this many frames on either side."""
        return 0

    def _warn_unless_for(self, method: str) -> None:
        if self.method not in (None, method):
            warnings.warn(
                f"this calibration was tuned for method={self.method!r}, and may do worse than "
                f"none under {method!r}; fit one with method={method!r}",
                stacklevel=3,
            )

    def _bind(
        self, topology: Topology, states: Sequence[Hashable]
    ) -> tuple[Topology, Rescore | None]:
        """The corrected moves, and what turns the host's emissions into their columns."""
        labelling = topology.labelling
        scale, biases = self.emission_scale, self._state_biases(labelling)
        penalised = topology.penalised(self.switch_penalty)
        return with_substates(penalised, self.n_substates), lambda scores: scores * scale + biases

    def _state_biases(self, labelling: Labelling) -> Floats:
        if unknown := [label for label in self.biases if label not in labelling.labels]:
            raise InputError(
                f"the calibration is for another model, or other labels= or ignore=: it has "
                f"{preview(unknown)}, and the labels here are {preview(labelling.labels)}"
            )
        by_label = np.array([*(self.biases.get(label, 0.0) for label in labelling.labels), 0.0])
        return by_label[labelling.label_of]


def _to_json(label: Any) -> Any:
    if isinstance(label, tuple):
        return [_to_json(part) for part in label]
    label = label.item() if isinstance(label, np.generic) else label
    if label is None or isinstance(label, str | int | float):
        return label
    raise InputError(f"the label {label!r} cannot be saved as JSON; name it with labels=")


def _from_json(label: Any) -> Any:
    return tuple(map(_from_json, label)) if isinstance(label, list) else label
