"""What the sequences of a batch share: transitions, labels and options, compiled once."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from ..cyx._kernel import Graph
from ..cyx._memory import require_memory
from ._calibration import Calibration, Rescore
from ._durations import MinDuration, with_min_duration
from ._labelling import LabelSpec, make_labelling
from ._potentials import Floats, Potentials, with_emission
from ._topology import Topology
from .errors import InputError

CalibrationSpec = Calibration | str | os.PathLike[str] | None

MODEL_OPTIONS = ("labels", "ignore", "min_duration", "calibration")

_NO_FRAMES = np.empty((0, 0))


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
        min_duration, calibration: as the user gave them.
    """

    __slots__ = ("_rescore", "_template", "_topology", "calibration", "labelling", "min_duration")

    def __init__(
        self,
        template: Potentials,
        labels: LabelSpec = None,
        ignore: Iterable[Hashable] = (),
        min_duration: MinDuration = None,
        calibration: CalibrationSpec = None,
    ) -> None:
        # Without its emissions, which a model that is kept must not keep alive.
        self._template = with_emission(template, _NO_FRAMES)
        self._topology: Topology | None = None
        self._rescore: Rescore | None = None
        self.labelling = make_labelling(template.states, labels, ignore)
        self.min_duration, self.calibration = min_duration, read_calibration(calibration)
        if self.calibration is not None:
            self._topology, self._rescore = self.calibration._bind(self.topology)
        if min_duration is not None:
            self._topology = with_min_duration(self.topology, min_duration)

    @classmethod
    def of(cls, topology: Topology) -> Model:
        """The model of a finished topology, with no options."""
        model = cls.__new__(cls)
        model._topology, model.labelling = topology, topology.labelling
        model._rescore = model.min_duration = model.calibration = None
        return model

    @property
    def topology(self) -> Topology:
        if self._topology is None:
            template = self._template
            self._topology = Topology.of(
                template.transitions, template.start, template.end, self.labelling
            )
        return self._topology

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
        return self.topology.graph(logs)


def model_for(potentials: Potentials, previous: Model | None, options: dict[str, Any]) -> Model:
    """The previous model if it serves these potentials too; else a new one."""
    if previous is not None and previous.serves(potentials):
        return previous
    return Model(potentials, **options)
