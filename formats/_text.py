"""From bytes to lines of text, however the file was saved."""

from __future__ import annotations

import codecs
import contextlib
import gzip
import io
import os
import re
import shutil
import stat
import sys
import tempfile
import unicodedata
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple, cast

from runless.cyx.internal import count_lines
from runless.inference import InputError

from ._sequences import line_error

STANDARD_INPUT = "-"
GZIP_MAGIC = b"\x1f\x8b"
# Parsed as JSON, a line can take 30 times its size, and no signal is heard meanwhile.
MAX_LINE = 2**25

_LEAST_HEAD, _MOST_HEAD = 512, 4096
_BLOCK_BYTES = 2**16
# UTF-32 first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = (
    *(f"cp{number}" for number in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 874, 850, 866)),
    *("mac_roman", "iso8859_2", "koi8_r", "cp932", "euc_jp", "gbk", "cp949", "cp950"),
)
_UNDECODED = re.compile("[\ud800-\udfff]")


def _keep_bytes(error: UnicodeError) -> tuple[str, int]:
    """As "surrogateescape", but for bytes below 128 too, which broken UTF-16 has."""
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return "".join(chr(0xDC00 + byte) for byte in error.object[error.start : error.end]), error.end


codecs.register_error("runless.keep_bytes", _keep_bytes)


class Block(NamedTuple):
    first_line: int
    text: str

    def lines(self) -> list[str]:
        return self.text.split("\n")[:-1]


class Source(io.RawIOBase):
    """A named stream whose first bytes, `head`, can be looked at before it is read.

    No read waits for more than has arrived. If it is `live`, the head is no more than that either,
    once it holds a line.
    """

    def __init__(self, stream: io.BufferedIOBase, name: str, *, live: bool = False) -> None:
        self.name = name
        self.stream = stream
        self.head = b""
        while len(self.head) < _LEAST_HEAD and not (live and b"\n" in self.head):
            if not (data := self._take(_MOST_HEAD - len(self.head))):
                break
            self.head += data
        self._unread = self.head

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data, self._unread = self._unread[: len(buffer)], self._unread[len(buffer) :]
        data = data or self._take(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    @contextlib.contextmanager
    def seekable_copy(self) -> Iterator[Any]:
        """For the formats that are read from their end. A pipe goes to a temporary file."""
        if _is_plain_file(self.stream):
            self.stream.seek(0)
            yield self.stream
            return
        with tempfile.TemporaryFile() as copy:
            shutil.copyfileobj(self, copy)
            copy.seek(0)
            yield copy

    def _take(self, count: int) -> bytes:
        try:
            return self.stream.read1(count)
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise InputError(f"{self.name}: its compressed data is damaged: {error}") from None


@contextlib.contextmanager
def open_source(path: str, *, live: bool = False) -> Iterator[Source]:
    """A file or standard input, unpacked if it was compressed with gzip."""
    with contextlib.ExitStack() as stack:
        if path != STANDARD_INPUT:
            source = Source(stack.enter_context(open(path, "rb")), path, live=live)
        elif sys.stdin:
            source = Source(cast(io.BufferedIOBase, sys.stdin.buffer), "standard input", live=live)
        else:
            raise InputError("standard input is closed")
        if source.head.startswith(GZIP_MAGIC):
            unpacked = stack.enter_context(gzip.GzipFile(fileobj=io.BufferedReader(source)))
            source = Source(unpacked, source.name, live=live)
        yield source


def split_suffix(path: str) -> tuple[str, str]:
    """A file's name and its suffix in lower case, both without any ".gz"."""
    stem, suffix = os.path.splitext(os.path.basename(path))
    return split_suffix(stem) if suffix.lower() == ".gz" else (stem, suffix.lower())


def read_blocks(
    source: Source, encoding: str | None = None, *, lone_cr: bool = True
) -> Iterator[Block]:
    """The text as it arrives, in whole lines that each end in "\\n".

    With `lone_cr=False` a carriage return alone ends no line, unless the text starts with no other.
    Bytes that do not decode are kept as lone surrogates. They do no harm in a title or an unused
    column, so they are refused only where the text is used: see `checked`.
    """
    encoding = _encoding_of(source, encoding)
    decoder = codecs.getincrementaldecoder(encoding)("runless.keep_bytes")
    joiner = io.IncrementalNewlineDecoder(decoder, translate=False)  # holds back a last CR
    number, unfinished, lone_cr = 1, io.StringIO(), lone_cr or _has_only_cr(source)
    while True:
        data = source.read(_BLOCK_BYTES) or b""
        try:
            text = joiner.decode(data, final=not data)
        except UnicodeError as error:
            raise line_error(source.name, number, f"it is not {encoding}: {error}") from None
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n" if lone_cr else "\r")
        if not data and (text or unfinished.tell()) and not text.endswith("\n"):
            text += "\n"
        lines, end, rest = text.rpartition("\n")
        if end:
            block, unfinished = f"{unfinished.getvalue()}{lines}\n", io.StringIO()
            # Files that were joined have a byte-order mark at each seam.
            yield Block(number, block.lstrip("\ufeff").replace("\n\ufeff", "\n"))
            number += count_lines(block.encode("utf-8", "surrogatepass"))
        unfinished.write(rest)
        if unfinished.tell() > MAX_LINE:
            cause = f"it has over {MAX_LINE:,} characters; save so long a sequence as .npy"
            raise line_error(source.name, number, cause)
        if not data:
            return


def read_lines(
    source: Source, encoding: str | None = None, *, lone_cr: bool = True
) -> Iterator[tuple[int, str]]:
    """Each line of `read_blocks` with its number."""
    for block in read_blocks(source, encoding, lone_cr=lone_cr):
        yield from enumerate(block.lines(), block.first_line)


def head_lines(source: Source) -> list[str]:
    """The whole lines among the first bytes, to tell the format by."""
    text = source.head.decode(_encoding_of(source, None), "replace").lstrip("\ufeff")
    lines = re.split(r"\r\n?|\n", text)
    return lines if len(source.head) < _LEAST_HEAD else lines[:-1]


def checked(text: str) -> str:
    """`text`, unless it holds bytes that could not be decoded."""
    if is_decoded(text):
        return text
    guess = recode(text, "cp1252")
    example = f'; encoding="cp1252" would read {quote(guess)}' if guess else ""
    shown = quote(_UNDECODED.sub("?", text))
    raise InputError(
        f"{shown} has bytes that are not valid text, so the file is damaged or in another "
        f"encoding. Name its code page with encoding={example}"
    )


def is_decoded(text: str) -> bool:
    return text.isascii() or not _UNDECODED.search(text)


def recode(text: str, encoding: str) -> str | None:
    """What text that failed as UTF-8 says in another encoding, if it is valid there."""
    try:
        return text.encode("utf-8", "surrogateescape").decode(encoding)
    except UnicodeError:
        return None


def readings(text: str) -> list[str]:
    """The text, or if it did not decode, what it says in each common code page."""
    if is_decoded(text):
        return [text]
    return [reading for page in _CODE_PAGES if (reading := recode(text, page)) is not None]


def tidy(text: str) -> str:
    """Without outer spaces, and with accents stored one way."""
    return unicodedata.normalize("NFC", text.strip())


def quote(text: str, most: int = 60) -> str:
    return repr(text if len(text) <= most else f"{text[:most]}...")


def _is_plain_file(stream: io.BufferedIOBase) -> bool:
    """`seekable()` would not do: on Windows a pipe claims to be."""
    try:
        return stat.S_ISREG(os.fstat(stream.fileno()).st_mode)
    except OSError:  # What is being unpacked has no descriptor.
        return False


def _has_only_cr(source: Source) -> bool:
    return b"\r" in source.head and b"\n" not in source.head


def _encoding_of(source: Source, given: str | None) -> str:
    """By the byte-order mark, or as given. Otherwise UTF-8, unless every other byte is NUL."""
    head = source.head
    if known := next((name for mark, name in _MARKS if head.startswith(mark)), given):
        return known
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(len(head) / 8, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
