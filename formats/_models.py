"""Loading a model from a file."""

from __future__ import annotations

import os
import pickle
import stat
from typing import Any

from ..inference.errors import InputError, UnsupportedModelError
from ._npy import NPY_MAGIC, ZIP_MAGIC, Archive
from ._npz_model import NpzModel

_CRFSUITE_MAGIC = b"lCRF"
# Pickle, then joblib's compressors: zlib, gzip, bzip2, xz, lzma, lz4.
_PICKLE_MAGICS = (b"\x80", b"\x78", b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"\x5d\x00", b"\x04\x22M")
_PICKLE_SUFFIXES = (".pkl", ".pickle", ".joblib", ".pt", ".pth")
# torch.save began its files with this number before it moved to zip archives.
_OLD_TORCH_MAGIC = (0x1950A86A20F9469CFC6C).to_bytes(10, "little")


def load_model(path: str, allow_pickle: bool) -> Any:
    """An `NpzModel`, or what `adapter_for` takes."""
    if not stat.S_ISREG(os.stat(path).st_mode):
        raise InputError(f"{path}: the model must be a regular file")
    suffix = os.path.splitext(path)[1].lower()
    with open(path, "rb") as stream:
        head = stream.read(32)
        members = Archive(stream, path).members if head.startswith(ZIP_MAGIC) else []
    if head.startswith(_CRFSUITE_MAGIC):
        return path
    if members and all(member.endswith(".npy") for member in members):
        return NpzModel(path)
    if suffix in (".npy", ".npz") or head.startswith(NPY_MAGIC):
        raise InputError(
            f"{path} is not a model written by numpy.savez(file, version=1, transition=...)"
        )
    from_torch = _OLD_TORCH_MAGIC in head or any(name.endswith("data.pkl") for name in members)
    if not (from_torch or head.startswith(_PICKLE_MAGICS) or suffix in _PICKLE_SUFFIXES):
        raise UnsupportedModelError(
            f"{path} is not a model. Models are CRFsuite files, .npz files, and with "
            "--allow-pickle, pickle, joblib and torch files"
        )
    if not allow_pickle:
        raise InputError(
            f"{path} is a pickle, and loading one runs whatever code it holds. "
            "If you trust it, pass --allow-pickle"
        )
    try:
        return _load_torch(path) if from_torch else _load_pickle(path)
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
            if stream.peek(1).startswith(_PICKLE_MAGICS[1:]):
                raise
            return pickle.load(stream)
    return joblib.load(path)
