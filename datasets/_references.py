"""AnyStyle's bibliographic references, with a field for each token."""

from __future__ import annotations

import re
from itertools import groupby
from pathlib import Path
from xml.etree import ElementTree

from runless.inference.errors import InputError

from ._dataset import Dataset, Example
from ._folder import Folder, find_file, read_bytes

Reference = list[tuple[str, str]]

HOLD_OUT_EVERY = 6
_YEAR = re.compile(r"(?<!\d)(1[5-9]|20)\d\d(?!\d)")
_NOT_A_WORD = re.compile(r"[\W_]+")


def references(folder: Folder = None) -> Dataset:
    """Bibliographic references, in which each token is labelled with its field, such as the title.

    A frame is a token, as a list of attribute names for CRFsuite. core.xml is for training, with
    every sixth reference held out, and gold.xml is the test. References that repeat an earlier
    one of core.xml, apart from case, spacing and punctuation, are dropped from both.

    Args:
        folder: the folder that holds `references/`. Default: `$RUNLESS_DATA`.

    Returns:
        A `Dataset` of tokens, with 1,260 training, 252 held-out and 1,455 test references.

    Raises:
        MissingDataError: if the files are not in the folder.
    """
    core = {_key(each): each for each in _read(find_file(folder, "references", "core.xml"))}
    gold = _read(find_file(folder, "references", "gold.xml"))
    train = [_example(reference) for reference in core.values()]
    held_out = train[::HOLD_OUT_EVERY]
    del train[::HOLD_OUT_EVERY]
    test = [_example(reference) for reference in gold if _key(reference) not in core]
    return Dataset(train, held_out, test, "tokens")


def token_attributes(tokens: list[str]) -> list[list[str]]:
    """Each token's spelling, shape and place, and the spelling and shape of its neighbours."""
    shared = [_shared_attributes(token) for token in tokens]
    before, after = [["edge"], *shared[:-1]], [*shared[1:], ["edge"]]
    frames = []
    for place, token in enumerate(tokens):
        word = _bare(token)
        frames.append(
            [
                "bias",
                f"prefix={word[:3]}",
                f"suffix={word[-3:]}",
                f"length={min(len(word), 8)}",
                f"tenth={10 * place // len(tokens)}",
                *shared[place],
                *(f"-1:{name}" for name in before[place]),
                *(f"+1:{name}" for name in after[place]),
            ]
        )
    return frames


def _shared_attributes(token: str) -> list[str]:
    kinds = [_kind(character) for character in token]
    shape = "".join(kind for kind, _ in groupby(kinds))
    names = [f"word={_bare(token)}", f"shape={shape[:8]}", f"first={kinds[0]}", f"last={kinds[-1]}"]
    return [*names, "year"] if _YEAR.search(token) else names


def _kind(character: str) -> str:
    if character.isalpha():
        return "A" if character.isupper() else "a"
    return "9" if character.isdigit() else character


def _bare(text: str) -> str:
    return _NOT_A_WORD.sub("", text.lower())


def _key(reference: Reference) -> str:
    return _bare("".join(token for token, _ in reference))


def _example(reference: Reference) -> Example:
    tokens, fields = zip(*reference, strict=True)
    return Example(token_attributes(list(tokens)), fields)


def _read(path: Path) -> list[Reference]:
    try:
        root = ElementTree.fromstring(read_bytes(path))
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(f"{path} is not well-formed XML: {error}") from None
    marked = [
        [(token, field.tag) for field in sequence for token in "".join(field.itertext()).split()]
        for sequence in root.iter("sequence")
    ]
    if not any(marked):
        raise InputError(f"{path} has no <sequence> with marked fields")
    return [reference for reference in marked if reference]
