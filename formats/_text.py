"""From bytes to lines of text, however the file was saved."""

from __future__ import annotations

import codecs
import io
import re
import unicodedata
from collections.abc import Iterator
from typing import IO, Any

from ..inference.errors import InputError
from ._records import line_error

MAX_LINE = 2**28
HEAD_BYTES = 512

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


class Source(io.RawIOBase):
    """A named stream whose first bytes, `head`, can be looked at before it is read."""

    def __init__(self, stream: IO[bytes], name: str) -> None:
        self.name = name
        self.stream = stream
        self.head = self._unread = stream.read(HEAD_BYTES)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if self._unread:
            data, self._unread = self._unread[: len(buffer)], self._unread[len(buffer) :]
        else:
            data = getattr(self.stream, "read1", self.stream.read)(len(buffer))
        buffer[: len(data)] = data
        return len(data)


def read_lines(source: Source, encoding: str | None = None) -> Iterator[str]:
    """The lines, each ending in "\\n" but perhaps the last.

    Bytes that do not decode are kept as lone surrogates. They do no harm in a title or an unused
    column, so they are refused only where the text is used: see `checked`.
    """
    encoding = _marked_encoding(source.head) or encoding or _unmarked_encoding(source.head)
    text = io.TextIOWrapper(io.BufferedReader(source), encoding, "runless.keep_bytes")
    number = 1
    try:
        while line := text.readline(MAX_LINE):
            if len(line) == MAX_LINE:
                raise line_error(source.name, number, f"it has over {MAX_LINE:,} characters")
            # Files that were joined have a byte-order mark at each seam.
            yield line.lstrip("\ufeff")
            number += 1
    except UnicodeError as error:
        raise line_error(source.name, number, f"it is not {encoding}: {error}") from None


def checked(text: str) -> str:
    """`text`, unless it holds bytes that could not be decoded."""
    if is_decoded(text):
        return text
    guess = recode(text, "cp1252")
    example = f"; --encoding cp1252 would read {quote(guess)}" if guess else ""
    shown = quote(_UNDECODED.sub("?", text))
    raise InputError(
        f"{shown} has bytes that are not valid text, so the file is damaged or in another "
        f"encoding. Name its code page with --encoding{example}"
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


def _marked_encoding(head: bytes) -> str | None:
    return next((encoding for mark, encoding in _MARKS if head.startswith(mark)), None)


def _unmarked_encoding(head: bytes) -> str:
    """UTF-8, unless every other byte is NUL, as in the digits and separators of UTF-16."""
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(len(head) / 8, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
