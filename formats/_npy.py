"""NumPy's files, read a few rows at a time.

`numpy.load` allocates whatever a header claims and reads an array whole. Here memory is taken
only as bytes arrive, and arrays of objects, which are pickles, are never loaded.
"""

from __future__ import annotations

import contextlib
import io
import math
import warnings
import zipfile
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from runless.inference import InputError, TooLargeError
from runless.inference.internal import preview

NPY_MAGIC = b"\x93NUMPY"
ZIP_MAGIC = b"PK"
MAX_BYTES = 2**33

_MAX_HEADER = 10_000
_CHUNK = 2**20
_LAST_CHARACTER = 0x10FFFF


class ArrayStream:
    """An array in .npy form whose header has been read. `size` is its file's size, if known."""

    def __init__(self, stream: IO[bytes], name: str, size: int | None = None) -> None:
        self.name = name
        self._stream = stream
        self.shape, self._fortran_order, self.dtype = self._read_header()
        self._taken = 0
        self._whole: NDArray[Any] | None = None
        if self.dtype.hasobject:
            raise self.error(
                "it holds Python objects, which are never loaded since that can run code. "
                "Save ragged sequences as separate arrays, and names as an array of str"
            )
        if self.dtype.kind not in "biufUS" or self.dtype.itemsize == 0:
            raise self.error(f"it holds {self.dtype}, not plain numbers or text")
        if any(isinstance(length, bool) or length < 0 for length in self.shape):
            raise self.error(f"its header is damaged: the shape is {self.shape}")
        if 0 in self.shape[1:]:
            raise self.error(f"it is empty: its shape is {self.shape}")
        claimed = math.prod(self.shape) * self.dtype.itemsize
        if size is not None and claimed > size:
            raise self.error(
                f"it is cut short or damaged: shape {self.shape} takes {claimed:,} bytes, "
                f"but there are only {size:,}"
            )

    @property
    def rows_left(self) -> int:
        return self.shape[0] - self._taken if self.shape else 0

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.name}: {cause}")

    def read(self) -> NDArray[Any]:
        """The whole array."""
        return self._read_values(self.shape)

    def take(self, count: int) -> NDArray[Any]:
        """The next `count` rows."""
        if count > self.rows_left or not self.shape:
            raise self.error(f"its shape is {self.shape}, too few rows for the sequences")
        start, self._taken = self._taken, self._taken + count
        if not self._fortran_order and self._whole is None:
            return self._read_values((count, *self.shape[1:]))
        if self._whole is None:
            self._whole = self.read()
        return self._whole[start : self._taken]

    def swap_axes(self) -> None:
        """Make the second axis that of the rows. The array is then held whole."""
        self._whole = self.read().swapaxes(0, 1)
        self.shape = self._whole.shape

    def _read_header(self) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
        magic = self._read_bytes(len(NPY_MAGIC) + 2)
        version = tuple(magic[len(NPY_MAGIC) :])
        if not magic.startswith(NPY_MAGIC) or version not in ((1, 0), (2, 0), (3, 0)):
            raise self.error("it is not an array in a known .npy format")
        length = int.from_bytes(self._read_bytes(2 if version == (1, 0) else 4), "little")
        if length > _MAX_HEADER:
            raise self.error(f"its header is damaged: it claims to be {length:,} bytes long")
        header = length.to_bytes(4, "little") + self._read_bytes(length)
        with _damage_named(self.name), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return np.lib.format.read_array_header_2_0(io.BytesIO(header))

    def _read_values(self, shape: tuple[int, ...]) -> NDArray[Any]:
        count = math.prod(shape) * self.dtype.itemsize
        if count > MAX_BYTES:
            raise TooLargeError(
                f"{self.name}: shape {shape} takes {count:,} bytes; the limit for one sequence "
                f"or one array of a model is {MAX_BYTES:,}"
            )
        data = self._read_bytes(count)
        if self.dtype.kind == "U":
            characters = np.frombuffer(data, np.dtype("u4").newbyteorder(self.dtype.byteorder))
            if characters.max(initial=0) > _LAST_CHARACTER:
                raise self.error("its text is damaged")
        with _damage_named(self.name):
            order: Any = "F" if self._fortran_order else "C"
            return np.frombuffer(data, self.dtype).reshape(shape, order=order)

    def _read_bytes(self, count: int) -> bytearray:
        data = bytearray()
        while len(data) < count:
            with _damage_named(self.name):
                chunk = self._stream.read(min(count - len(data), _CHUNK))
            if not chunk:
                raise self.error(f"it is cut short: {count - len(data):,} more bytes were expected")
            data += chunk
        return data


class Archive:
    """The arrays of an .npz file, by name."""

    def __init__(self, stream: IO[bytes], name: str) -> None:
        self.name = name
        with _damage_named(name):
            self._zip = zipfile.ZipFile(stream)
        self.members = self._zip.namelist()
        self.names = [member[:-4] for member in self.members if member.endswith(".npy")]

    def open(self, name: str) -> ArrayStream:
        try:
            member = self._zip.getinfo(f"{name}.npy")
        except KeyError:
            raise InputError(
                f"{self.name} has no array {name!r}, only {preview(self.names)}"
            ) from None
        place = f"{self.name}, array {name!r}"
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            # The other methods are unpacked without a bound on memory.
            raise InputError(f"{place}: it is compressed in a way that numpy does not write")
        with _damage_named(place):
            stream = self._zip.open(member)
        array = ArrayStream(stream, place, member.file_size)
        # The checksum is tested only when a member is read to its end.
        if stream.tell() + math.prod(array.shape) * array.dtype.itemsize != member.file_size:
            raise array.error(f"it is damaged: its size does not fit its shape, {array.shape}")
        return array


def as_texts(array: NDArray[Any]) -> list[str]:
    return [
        value.decode("utf-8", "surrogateescape") if isinstance(value, bytes) else str(value)
        for value in array.ravel().tolist()
    ]


@contextlib.contextmanager
def _damage_named(name: str) -> Iterator[None]:
    """On damaged bytes, zipfile and numpy's header parser raise all manner of things."""
    try:
        yield
    except Exception as error:
        raise InputError(f"{name}: it is damaged: {str(error)[:200] or repr(error)}") from None
