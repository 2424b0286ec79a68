"""Reads a CRFsuite model file at full precision, trusting none of its sizes or offsets.

CRFsuite itself crashes on a damaged file. Every part that it follows is checked here, so bytes
that pass are also safe to hand to it.
"""

from __future__ import annotations

import os
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from runless.cyx.internal import AttributeWeights
from runless.inference import InputError, TooLargeError
from runless.inference.internal import MAX_SCORE, Floats

Indices = NDArray[np.int64]

# The transitions are a dense matrix, so a small file could otherwise ask for gigabytes.
MAX_LABELS = 8192

_HEADER = struct.Struct("<4sI4s9I")
_FEATURE = np.dtype([("kind", "<u4"), ("source", "<u4"), ("target", "<u4"), ("weight", "<f8")])
_STATE_FEATURE, _TRANSITION_FEATURE = 0, 1
_BYTE_ORDER_MARK = 0x62445371
_N_HASH_TABLES = 256
_FIRST_NAME_RECORD = 24 + 8 * _N_HASH_TABLES


@dataclass(frozen=True, eq=False)
class ModelFile:
    data: bytes
    labels: tuple[str, ...]
    transition: Floats
    attributes: AttributeWeights
    attribute_starts: Indices

    def __reduce__(self) -> tuple[Any, ...]:
        return parse_model, (self.data,)

    def score(self, tokens: Sequence[Any], skip_missing: bool) -> Floats:
        return self.attributes.score(tokens, skip_missing)

    @cached_property
    def attribute_names(self) -> frozenset[str]:
        return frozenset(_decode(self.data, self.attribute_starts))

    def some_attributes(self, most: int) -> list[bytes]:
        """The names of attributes from all over the model."""
        starts = self.attribute_starts[:: len(self.attribute_starts) // most + 1].tolist()
        return [self.data[start : self.data.index(0, start)] for start in starts]


def read_model_file(path: str | os.PathLike[str]) -> ModelFile:
    """The model that the file holds now."""
    try:
        with open(path, "rb", buffering=0) as file:
            _check_header(file.read(_HEADER.size), os.fstat(file.fileno()).st_size)
            file.seek(0)
            return parse_model(file.read())
    except InputError as error:
        raise type(error)(f"cannot use {os.fspath(path)!r}: {error}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the CRFsuite model file: {error}") from error


@lru_cache(maxsize=2)  # Keyed on the content, so a refitted model is never answered from here.
def parse_model(data: bytes) -> ModelFile:
    _check_header(data[: _HEADER.size], len(data))
    n_labels, n_attributes, *offsets = _HEADER.unpack_from(data)[5:]
    features_at, labels_at, attributes_at, label_lists_at, attribute_lists_at = offsets
    if n_labels == 0:
        raise InputError("the CRFsuite model has no labels: it was trained on no data")
    features = _read_features(_chunk(data, features_at, b"FEAT"), n_labels)
    label_starts = _read_names(data, labels_at, n_labels)
    if n_labels > MAX_LABELS:
        raise TooLargeError(f"the model has {n_labels:,} labels; the limit is {MAX_LABELS:,}")
    labels = tuple(_decode(data, label_starts))
    _require(len(set(labels)) == n_labels, "two labels have the same name")
    name_starts = _read_names(data, attributes_at, n_attributes)
    _, moves = _read_lists(data, label_lists_at, _TRANSITION_FEATURE, n_labels, features)
    bounds, scores = _read_lists(data, attribute_lists_at, _STATE_FEATURE, n_attributes, features)

    transition = np.zeros((n_labels, n_labels))  # A pair that is not stored has weight 0.
    transition[moves["source"], moves["target"]] = moves["weight"]
    targets, weights = scores["target"].astype(np.int64), scores["weight"].astype(np.float64)
    try:
        attributes = AttributeWeights(data, name_starts, bounds, targets, weights, n_labels)
    except ValueError as error:
        raise _damaged(str(error)) from None
    return ModelFile(data, labels, transition, attributes, name_starts)


def _decode(data: bytes, starts: Indices) -> list[str]:
    names = (data[start : data.index(0, start)] for start in starts.tolist())
    return [name.decode("utf-8", "backslashreplace") for name in names]


def _damaged(cause: str) -> InputError:
    return InputError(f"the CRFsuite model file is damaged: {cause}")


def _require(holds: Any, cause: str) -> None:
    if not np.all(holds):
        raise _damaged(cause)


def _check_header(header: bytes, n_bytes: int) -> None:
    if not b"lCRF".startswith(header[:4]):
        raise InputError("it is not a CRFsuite model file")
    if len(header) < _HEADER.size:
        raise InputError(f"the CRFsuite model file is truncated: it has {len(header)} bytes")
    _, size, kind, version, *_ = _HEADER.unpack(header)
    if (kind, version) != (b"FOMC", 100):
        raise InputError(f"the CRFsuite model has the unknown type {kind!r}, version {version}")
    if n_bytes < size:
        raise InputError(
            f"the CRFsuite model file is truncated: it has {n_bytes:,} of its {size:,} bytes"
        )
    if n_bytes > size:
        raise _damaged(f"it has {n_bytes:,} bytes, but its header says {size:,}")


def _chunk(data: bytes, start: int, tag: bytes) -> memoryview:
    """The part of the file that opens with `tag`, its own size and at least one more word."""
    name = tag.decode()
    _require(data[start : start + 4] == tag, f"there is no {name} part at byte {start}")
    size = int.from_bytes(data[start + 4 : start + 8], "little")
    _require(12 <= size <= len(data) - start, f"the {name} part has an impossible size")
    return memoryview(data)[start : start + size]


def _words(chunk: memoryview, start: int, count: int) -> Indices:
    _require(0 <= start <= len(chunk) - 4 * count, "a table lies outside its part")
    return np.frombuffer(chunk[start : start + 4 * count], "<u4").astype(np.int64)


def _read_features(chunk: memoryview, n_labels: int) -> NDArray[Any]:
    (count,) = _words(chunk, 8, 1).tolist()
    _require(len(chunk) == 12 + count * _FEATURE.itemsize, "the count of features is wrong")
    features = np.frombuffer(chunk[12:], _FEATURE)
    _require(features["kind"] <= _TRANSITION_FEATURE, "a feature is of an unknown kind")
    _require(features["target"] < n_labels, "a feature leads to an unknown label")
    _require(np.abs(features["weight"]) <= MAX_SCORE, "a weight is NaN or overflows")
    return features


def _read_names(data: bytes, start: int, count: int) -> Indices:
    """Where in the file each of a table's NUL-terminated names begins, in order of id."""
    chunk = _chunk(data, start, b"CQDB")
    _, mark, n_names, index_at = _words(chunk, 8, 4).tolist()
    _require(mark == _BYTE_ORDER_MARK, "a table of names has the wrong byte order")
    _require(n_names == count, "a table of names disagrees with the header about its length")
    directory = _words(chunk, 24, 2 * _N_HASH_TABLES).reshape(-1, 2)
    if count == 0:
        _require(not directory.any() and index_at <= len(chunk), "an empty table has entries")
        return np.empty(0, dtype=np.int64)

    # A record is an id, a size and that many bytes. The hash tables follow the last record.
    records = _words(chunk, index_at, count)
    buckets_at = index_at - 16 * count
    _require(
        (records >= _FIRST_NAME_RECORD) & (records + 8 < buckets_at),
        "a name lies outside its table",
    )
    octets = np.frombuffer(chunk, np.uint8)
    ids, sizes = octets[records[:, None] + np.arange(8)].view("<u4").astype(np.int64).T
    _require(ids == np.arange(count), "a name has the wrong id")
    ends = records + 8 + sizes
    _require(
        (sizes > 0) & (ends == np.append(records[1:], buckets_at)), "a name has the wrong size"
    )
    _require(octets[ends - 1] == 0, "a name has no end")
    _check_hash_tables(chunk, directory, buckets_at, records)
    return start + records + 8


def _check_hash_tables(chunk: memoryview, directory: Indices, start: int, records: Indices) -> None:
    """Each table must be half free, or CRFsuite's search for a name would never end."""
    cause = "the hash tables of the names are inconsistent"
    offsets, sizes = directory[directory.any(axis=1)].T
    firsts = np.cumsum(sizes) - sizes
    _require(sizes.sum() == 2 * len(records), cause)
    _require((sizes > 0) & (offsets == start + 8 * firsts), cause)
    targets = _words(chunk, start, 4 * len(records))[1::2]
    _require(2 * np.add.reduceat(np.sign(targets), firsts) == sizes, cause)
    _require(np.sort(targets[targets > 0]) == records, cause)


def _read_lists(
    data: bytes, start: int, kind: int, n_sources: int, features: NDArray[Any]
) -> tuple[Indices, NDArray[Any]]:
    """The features of one kind grouped by source, and the bounds of each source's group."""
    cause = "the lists of features are inconsistent"
    chunk = _chunk(data, start, b"AFRF" if kind == _STATE_FEATURE else b"LFRF")
    words = _words(chunk, 0, len(chunk) // 4)
    first = 3 + int(words[2])
    _require(3 + n_sources <= first <= len(words), cause)

    # An offset for each source, then its list: a count and that many feature ids.
    heads, misalignment = np.divmod(words[3 : 3 + n_sources] - start, 4)
    _require((misalignment == 0) & (heads >= first) & (heads < len(words)), cause)
    counts = words[heads]
    _require(np.append(first, heads + 1 + counts) == np.append(heads, len(words)), cause)
    ids = np.delete(words[first:], heads - first)
    _require(np.array_equal(np.sort(ids), np.flatnonzero(features["kind"] == kind)), cause)
    listed = features[ids]
    _require(listed["source"] == np.repeat(np.arange(n_sources), counts), cause)
    return np.append(0, np.cumsum(counts)), listed
