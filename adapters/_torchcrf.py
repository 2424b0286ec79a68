"""pytorch-crf: the input is the network's emission scores."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..inference._arrays import Array, as_numbers
from ..inference._detection import is_instance
from ..inference._potentials import Floats
from ._base import Path, make_chain
from ._batches import is_split, split_rows, unmask
from ._bulk import BulkAdapter


class TorchCrfAdapter(BulkAdapter):
    supports = "pytorch-crf models (torchcrf.CRF)"
    options = frozenset({"mask", "missing", "states"})
    _takes_minus_infinity = True

    @classmethod
    def accepts(cls, model: object) -> bool:
        return is_instance(model, "torchcrf", "CRF")

    def __init__(
        self, model: Any, *, mask: Any = None, missing: str = "raise", states: Any = None
    ) -> None:
        names = ("transitions", "start_transitions", "end_transitions")
        transition, start, end = (as_numbers(getattr(model, name), name) for name in names)
        chain = make_chain(model.num_tags, transition, start, end, states)
        super().__init__(chain, model.num_tags, missing)
        self._model = model
        self._mask = mask
        self._batch_axis = 0 if model.batch_first else 1

    def split(self, X: Any, lengths: Any = None) -> list[Any]:
        sequences = split_rows(X, lengths, batch_axis=self._batch_axis)
        if self._mask is None or is_split(X):
            return sequences
        return unmask(sequences, self._mask, self._batch_axis)

    def host_paths(self, X: Any, lengths: Any = None) -> list[Path]:
        import torch

        sequences = self.split(X, lengths)
        parts = self._complete_frames(sequences)
        if not parts:
            return super().host_paths(sequences)
        weights, batch_first = self._model.transitions, self._batch_axis == 0
        tensors = [torch.from_numpy(self._score(part)).to(weights) for part in parts]
        flags = [torch.ones(len(part), dtype=torch.bool, device=weights.device) for part in parts]
        pad = torch.nn.utils.rnn.pad_sequence
        with torch.no_grad():
            paths = self._model.decode(pad(tensors, batch_first), pad(flags, batch_first))
        return [self._name_path(path) for path in paths]

    def _score(self, frames: Array) -> Floats:
        return np.array(frames, dtype=np.float64, order="C")
