"""What the sequences of a batch share: transitions, labels and options, compiled once."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from ..cyx._kernel import Graph
from ..cyx._memory import require_memory
from ._calibration import Calibration, Rescore
from ._durations import MinDuration, Topology, with_min_duration
from ._labelling import LabelSpec, make_labelling
from ._potentials import Floats, Potentials
from .errors import InputError

CalibrationSpec = Calibration | str | os.PathLike[str] | None

MODEL_OPTIONS = ("labels", "ignore", "min_duration", "calibration")


def read_calibration(calibration: CalibrationSpec) -> Calibration | None:
    if calibration is None or isinstance(calibration, Calibration):
        return calibration
    if isinstance(calibration, str | os.PathLike):
        return Calibration.load(calibration)
    raise InputError(f"calibration must be a Calibration or a path to one, not {calibration!r}")


class Model:
    """The transitions of `template` under the user's options, ready for any emissions."""

    __slots__ = ("_graphs", "_rescore", "_template", "labelling", "topology")

    def __init__(
        self,
        template: Potentials,
        labels: LabelSpec = None,
        ignore: Iterable[Hashable] = (),
        min_duration: MinDuration = None,
        calibration: CalibrationSpec = None,
    ) -> None:
        self._template = template
        self._graphs: dict[bool, Graph] = {}
        self._rescore: Rescore | None = None
        # `labelling` is of the user's states; that of `topology` is of their sub-states.
        self.labelling = make_labelling(template.states, labels, ignore)
        self.topology = Topology(template.transition, template.start, template.end, self.labelling)
        if (calibration := read_calibration(calibration)) is not None:
            self.topology, self._rescore = calibration._bind(self.topology)
        if min_duration is not None:
            self.topology = with_min_duration(self.topology, min_duration)

    def serves(self, potentials: Potentials) -> bool:
        """Whether these potentials differ from the template in their emissions alone."""
        return self._template._has_moves_of(potentials)

    def scores(self, emission: Floats) -> Floats:
        """The emissions of the states that the kernel sees."""
        column = self.topology.column
        if self._rescore is not None:
            emission = self._rescore(emission)
        if column is None:
            return emission
        require_memory(8.0 * len(emission) * len(column))
        return emission.take(column, axis=1)

    def graph(self, logs: bool) -> Graph:
        if logs not in self._graphs:
            topology, labelling = self.topology, self.topology.labelling
            transition = topology.transition
            if transition.ndim == 2:
                transition = transition[None]
            elif len(transition) == 0:  # one frame, so no move is ever made
                transition = np.full((1, *transition.shape[1:]), -np.inf)
            self._graphs[logs] = Graph(
                np.ascontiguousarray(transition),
                topology.start,
                topology.end,
                labelling.label_of,
                np.ascontiguousarray(labelling.opens).view(np.uint8),
                len(labelling.labels),
                logs,
            )
        return self._graphs[logs]


def model_for(potentials: Potentials, previous: Model | None, options: dict[str, Any]) -> Model:
    """The previous model if it serves these potentials too; else a new one."""
    if previous is not None and previous.serves(potentials):
        return previous
    return Model(potentials, **options)
