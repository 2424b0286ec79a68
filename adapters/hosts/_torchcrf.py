"""pytorch-crf: the input is the network's emission scores."""

from __future__ import annotations

from typing import Any

import numpy as np

from runless.inference.internal import Array, as_numbers, is_instance

from ..reading._base import Path, make_chain
from ..reading._bulk import BulkAdapter
from ..reading._fingerprints import content_of, twin_of

_PARAMETERS = ("transitions", "start_transitions", "end_transitions")


class TorchCrfAdapter(BulkAdapter):
    supports = "pytorch-crf models (torchcrf.CRF)"
    scores_are_reproducible = True
    _takes_minus_infinity = True

    @classmethod
    def accepts(cls, model: object) -> bool:
        return is_instance(model, "torchcrf", "CRF")

    @classmethod
    def fingerprint(cls, model: Any) -> object:
        return model.batch_first, *(content_of(getattr(model, name)) for name in _PARAMETERS)

    def __init__(self, model: Any, *, missing: str = "raise", states: Any = None) -> None:
        transition, start, end = (as_numbers(getattr(model, name), name) for name in _PARAMETERS)
        chain = make_chain(model.num_tags, transition, start, end, states)
        self.batch_axis = 0 if model.batch_first else 1
        super().__init__(chain, model.num_tags, missing, chain.states)
        self._host = twin_of(model)

    def host_paths(self, X: Any, lengths: Any = None) -> list[Path]:
        return self._paths_by(self._decode, self.split(X, lengths))

    def _decode(self, parts: list[Array]) -> Any:
        import torch

        weights, batch_first = self._host.transitions, self.batch_axis == 0
        tensors = [torch.from_numpy(self._score(part)).to(weights) for part in parts]
        flags = [torch.ones(len(part), dtype=torch.bool, device=weights.device) for part in parts]
        pad = torch.nn.utils.rnn.pad_sequence
        with torch.no_grad():
            return self._host.decode(pad(tensors, batch_first), pad(flags, batch_first))

    def _score(self, frames: Array) -> Array:
        precision = np.float32 if frames.dtype == np.float32 else np.float64
        return np.array(frames, dtype=precision, order="C")
