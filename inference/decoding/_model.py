"""What the sequences of a batch share: transitions, labels and options, compiled once."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from runless.cyx.internal import Graph, require_memory

from ..chain._durations import MinDuration, with_min_duration
from ..chain._labelling import Labelling, LabelSpec, make_labelling, read_ignored
from ..chain._topology import Topology
from ..errors import InputError
from ..grammars import GrammarSpec, read_grammar, with_grammar
from ..options._calibration import Calibration, Rescore
from ..values._potentials import Floats, Potentials, with_emission

CalibrationSpec = Calibration | str | os.PathLike[str] | None

MODEL_OPTIONS = ("labels", "ignore", "min_duration", "calibration", "grammar")

_NO_FRAMES = np.empty((0, 0))
_MOST_KEPT = 8
_SMALL_TOPOLOGIES: dict[Hashable, Topology] = {}


def read_calibration(calibration: CalibrationSpec) -> Calibration | None:
    if calibration is None or isinstance(calibration, Calibration):
        return calibration
    if isinstance(calibration, str | os.PathLike):
        return Calibration.load(calibration)
    raise InputError(f"calibration must be a Calibration or a path to one, not {calibration!r}")


class Model:
    """The transitions of `template` under the user's options, ready for any emissions.

    Attributes:
        labelling: of the user's states. That of `topology` is of the kernel's.
        min_duration, calibration, grammar: as the user gave them.
    """

    __slots__ = (
        "_before_grammar",
        "_repeatable",
        "_rescore",
        "_template",
        "_topology",
        "calibration",
        "grammar",
        "labelling",
        "min_duration",
    )

    def __init__(
        self,
        template: Potentials,
        labels: LabelSpec = None,
        ignore: Iterable[Hashable] = (),
        min_duration: MinDuration = None,
        calibration: CalibrationSpec = None,
        grammar: GrammarSpec = None,
    ) -> None:
        # Without its emissions, which a model that is kept must not keep alive.
        self._template = with_emission(template, _NO_FRAMES)
        self._topology: Topology | None = None
        self._rescore: Rescore | None = None
        self._repeatable: tuple[bool, ...] | None = None
        ignored = read_ignored(ignore)
        self.labelling = make_labelling(template.states, labels, ignored)
        self.min_duration, self.calibration = min_duration, read_calibration(calibration)
        if self.calibration is not None:
            self._topology, self._rescore = self.calibration._bind(self.topology, template.states)
        if min_duration is not None:
            self._topology = with_min_duration(self.topology, min_duration)
        self.grammar = whole = read_grammar(grammar)
        if (learnt := getattr(self.calibration, "grammar", None)) is not None:
            whole = learnt if whole is None else whole & learnt
        self._before_grammar = None if whole is None else self.topology
        if whole is not None:
            self._topology = with_grammar(self.topology, whole, template.states, ignored)

    @classmethod
    def of(cls, topology: Topology) -> Model:
        """The model of a finished topology, with no options."""
        model = cls.__new__(cls)
        model._topology, model.labelling = topology, topology.labelling
        model._rescore = model.min_duration = model.calibration = None
        model.grammar = model._before_grammar = model._repeatable = None
        return model

    @property
    def is_plain(self) -> bool:
        """Whether the kernel's states and scores are the user's own."""
        return self.min_duration is None and self.calibration is None and self.grammar is None

    @property
    def topology(self) -> Topology:
        if self._topology is None:
            self._topology = _plain_topology(self._template, self.labelling)
        return self._topology

    def serves(self, potentials: Potentials) -> bool:
        """Whether these potentials differ from the template in their emissions alone."""
        return self._template._has_moves_of(potentials)

    def scores(self, emission: Floats) -> Floats:
        """(T, columns): the scores that the kernel's states read, through `topology.column`."""
        return emission if self._rescore is None else self._rescore(emission)

    def state_scores(self, emission: Floats) -> Floats:
        """(T, the kernel's states): the same with a column for each."""
        scores, column = self.scores(emission), self.topology.column
        if column is None:
            return scores
        require_memory(8.0 * len(scores) * len(column))
        return scores.take(column, axis=1)

    def repeatable_labels(self) -> tuple[bool, ...]:
        """Whether the model can give each label twice in a row, whatever a grammar says of it."""
        if self._repeatable is None:
            graph = (self._before_grammar or self.topology).graph(logs=False)
            self._repeatable = tuple(graph.repeatable_labels())
        return self._repeatable

    def graph(self, logs: bool) -> Graph:
        return self.topology.graph(logs)


def _plain_topology(template: Potentials, labelling: Labelling) -> Topology:
    """Compiling a small model takes longer than a short input does, so the last few are kept."""
    shared = template._shared
    key = (shared.fingerprint, labelling.fingerprint()) if shared.is_whole_fingerprint else None
    if (topology := _SMALL_TOPOLOGIES.get(key)) is None:
        topology = Topology.of(shared.transitions, shared.start, shared.end, labelling)
        if key is not None:
            if len(_SMALL_TOPOLOGIES) >= _MOST_KEPT:
                _SMALL_TOPOLOGIES.clear()
            _SMALL_TOPOLOGIES[key] = topology
    return topology


def model_for(potentials: Potentials, previous: Model | None, options: dict[str, Any]) -> Model:
    """The previous model if it serves these potentials too; else a new one."""
    if previous is not None and previous.serves(potentials):
        return previous
    return Model(potentials, **options)
