"""What the sequences of a batch share: transitions, labels and options, compiled once."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np

from runless.cyx.internal import Graph, require_memory

from ..chain._durations import with_min_duration
from ..chain._labelling import Labelling, make_labelling
from ..chain._topology import Topology
from ..grammars import with_grammar
from ..options._calibration import Rescore
from ..options._labels_in_force import labels_in_force
from ..options._options import DEFAULTS, Options
from ..values._checks import sized
from ..values._potentials import Floats, Potentials, with_emission

_NO_FRAMES = np.empty((0, 0))
_MOST_KEPT = 8
_SMALL_TOPOLOGIES: dict[Hashable, Topology] = {}


class Model:
    """The transitions of `template` under the user's options, ready for any emissions.

    Attributes:
        labelling: of the user's states, or of those that a calibration's matching makes of them.
            That of `topology` is of the kernel's.
        states: the name of the host's state behind each of those.
        options: those that are compiled into it.
        rescore: what a calibration does to the emissions, if there is one.
        template: the potentials, less their emissions, which a cache must not keep alive.
    """

    shortlist: Any = ...  # see `shortlist_for`
    _topology: Topology | None = None
    _before_grammar: Topology | None = None
    rescore: Rescore | None = None
    _repeatable: tuple[bool, ...] | None = None

    @sized
    def __init__(self, template: Potentials, options: Options) -> None:
        self.template, self.options = with_emission(template, _NO_FRAMES), options.chain
        calibration, grammar = options.calibration, options.grammar
        labels, self._moves = labels_in_force(options).of_states, self.template
        names = self.states = template.states
        if calibration is not None and (matching := calibration.matching) is not None:
            self._moves, labels, names = matching.moves(template), matching.labels, matching.labels
            self.states = tuple([template.states[state] for state in matching.source.tolist()])
        self.labelling = make_labelling(self._moves.states, labels, options.ignore)
        if calibration is not None:
            self._topology, self.rescore = calibration._bind(self.topology, self._moves.states)
            if (learnt := calibration.grammar) is not None:
                grammar = learnt if grammar is None else grammar & learnt
        if options.min_duration is not None:
            self._topology = with_min_duration(self.topology, options.min_duration)
        if grammar is not None:
            self._before_grammar = self.topology
            self._topology = with_grammar(self.topology, grammar, names, options.ignore)

    @classmethod
    def of(cls, topology: Topology) -> Model:
        """The model of a finished topology, with no options."""
        model = cls.__new__(cls)
        model._topology, model.labelling, model.options = topology, topology.labelling, DEFAULTS
        return model

    @property
    def topology(self) -> Topology:
        if self._topology is None:
            self._topology = _plain_topology(self._moves, self.labelling)
        return self._topology

    def scores(self, emission: Floats) -> Floats:
        """(T, columns): the scores that the kernel's states read, through `topology.column`."""
        return emission if self.rescore is None else self.rescore(emission)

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


class ModelCache:
    """The last compiled model, for the next sequence or call. Threads may share one."""

    _last: Model | None = None

    def get(self, potentials: Potentials, options: Options) -> Model:
        model, chain = self._last, options.chain
        if (
            model is None
            or not (model.options is chain or model.options == chain)
            or not model.template._has_moves_of(potentials)
        ):
            model = self._last = Model(potentials, options)
        return model

    def __reduce__(self) -> tuple[Any, ...]:
        return ModelCache, ()  # what is compiled cannot be pickled
