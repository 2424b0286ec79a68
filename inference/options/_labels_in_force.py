"""The labels of a call, which come from `labels=` or from its calibration's matching."""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

from ..chain._labelling import LEARN, LabelSpec, is_learnt
from ..errors import InputError
from ._options import Options


class LabelsInForce(NamedTuple):
    """What the host's states, and the truths, are called.

    Attributes:
        of_states: a `labels=` for the host's states. Under a matching, each one's main label.
        learnt: every label of a matching, ignored or not; () if it is yet to be learnt; else None.
    """

    of_states: LabelSpec
    learnt: tuple[Hashable, ...] | None

    @property
    def spec(self) -> LabelSpec:
        """The `labels=` by which truths are read."""
        return self.of_states if self.learnt is None else LEARN


def labels_in_force(options: Options) -> LabelsInForce:
    labels, calibration = options.labels, options.calibration
    if calibration is None or (matching := calibration.matching) is None:
        return LabelsInForce(labels, () if is_learnt(labels) else None)
    if not (labels is None or is_learnt(labels)):
        raise InputError(
            'the calibration was fitted with labels="learn" and holds its own labels, so it takes '
            "no other labels="
        )
    return LabelsInForce(matching.main_labels, tuple(dict.fromkeys(matching.labels)))
