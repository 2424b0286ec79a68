"""Lets Python take the path of an .npz model wherever it takes a model."""

from __future__ import annotations

import os
from typing import Any

from runless.adapters.internal import FrameAdapter
from runless.inference import InputError
from runless.inference.internal import file_stamp


class NpzAdapter(FrameAdapter):
    supports = "the path of an .npz model"

    @classmethod
    def accepts(cls, model: object) -> bool:
        return isinstance(model, str | os.PathLike) and os.fsdecode(model).lower().endswith(".npz")

    @classmethod
    def fingerprint(cls, model: Any) -> object:
        return file_stamp(model)

    def __init__(self, model: Any, **options: Any) -> None:
        from ._npz_model import NpzModel  # every adapter is imported to find the one for a model

        stored = NpzModel(os.fsdecode(model))
        if stored.varying:
            raise InputError(f"{stored.path}: transitions that vary by step fit no other data")
        super().__init__(stored.frame_model(), **options)
