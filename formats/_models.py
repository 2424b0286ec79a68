"""Loading a model from a file."""

from __future__ import annotations

import contextlib
import os
import pickle
import stat
from typing import Any

from runless.inference import InputError

from ._folders import SUFFIXES
from ._npy import ZIP_MAGIC, Archive
from ._npz_model import NpzModel
from ._text import GZIP_MAGIC, STANDARD_INPUT, open_source, split_suffix

_CRFSUITE_MAGIC = b"lCRF"
# Pickle, then joblib's compressors: zlib at each level, bzip2, xz, lzma, lz4.
_PICKLE_MAGICS = (
    b"\x80",
    b"x\x01",
    b"x^",
    b"x\x9c",
    b"x\xda",
    b"BZh",
    b"\xfd7zXZ",
    b"]\0",
    b"\x04\x22M",
)
_PICKLE_SUFFIXES = (".pkl", ".pickle", ".joblib", ".pt", ".pth")
# torch.save began its files with this number before it moved to zip archives.
_OLD_TORCH_MAGIC = (0x1950A86A20F9469CFC6C).to_bytes(10, "little")


def kind_of_model(path: str) -> str | None:
    """One of "crfsuite", "npz", "torch" and "pickle", or None for what may be data."""
    if path == STANDARD_INPUT or not stat.S_ISREG(os.stat(path).st_mode):
        return None
    suffix = split_suffix(path)[1]
    with open_source(path) as source, contextlib.ExitStack() as stack:
        head, members = source.head[:32], []
        if head.startswith((ZIP_MAGIC + b"\x03\x04", ZIP_MAGIC + b"\x05\x06")):
            members = Archive(stack.enter_context(source.seekable_copy()), path).members
    if head.startswith(_CRFSUITE_MAGIC):
        return "crfsuite"
    if {"version.npy", "transition.npy"} & set(members):
        return "npz"
    if suffix in SUFFIXES:
        return None
    if _OLD_TORCH_MAGIC in head or any(name.endswith("data.pkl") for name in members):
        return "torch"
    return "pickle" if head.startswith(_PICKLE_MAGICS) or suffix in _PICKLE_SUFFIXES else None


def load_model(path: str, allow_pickle: bool) -> Any:
    """An `NpzModel`, or what `adapter_for` takes. `kind_of_model` must know the file."""
    kind = kind_of_model(path)
    if kind in ("crfsuite", "npz"):
        return NpzModel(path) if kind == "npz" else path
    if not allow_pickle:
        raise InputError(
            f"{path} is a pickle, and loading one runs whatever code it holds. "
            "If you trust it, pass allow_pickle=True"
        )
    try:
        return _load_torch(path) if kind == "torch" else _load_pickle(path)
    except ImportError as error:
        raise InputError(f"{path} needs a package that is not installed: {error}") from None
    except Exception as error:
        raise InputError(f"{path} cannot be loaded: {type(error).__name__}: {error}") from None


def _load_torch(path: str) -> Any:
    import torch

    return torch.load(path, map_location="cpu", weights_only=False)


def _load_pickle(path: str) -> Any:
    try:
        import joblib
    except ImportError:
        with open(path, "rb") as stream:
            if stream.peek(1).startswith((*_PICKLE_MAGICS[1:], GZIP_MAGIC)):
                raise
            return pickle.load(stream)
    return joblib.load(path)
