"""Names of states and columns, and the order that they stand in."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Iterator, KeysView, Mapping, Sequence, Set
from numbers import Integral
from operator import itemgetter
from typing import Any

from ..errors import InputError
from ._arrays import as_python

_BETWEEN_WORDS = re.compile(r"[\W_]+")
_AT_A_WORD = re.compile(r"(?<=[\W_])|(?=[\W_])|(?<=[a-z])(?=[A-Z])")
_SHORTEST_STEM = 3

# How many words a match leaves out, whether it is not to the letter, and whether they follow it.
_Distance = tuple[int, bool, bool]


def read_names(option: str, names: Any) -> tuple[Hashable, ...]:
    """One name a position. A vocabulary, from names to numbers or back, gives its own order."""
    if type(names) is tuple:
        return names
    if isinstance(names, Set) and not isinstance(names, KeysView):
        raise InputError(f"{option} is a set, which has no order; list them in the model's order")
    if _is_series(names) and names.dtype.kind in "iu" and names.index.inferred_type == "string":
        names = names.to_dict()
    mapping = getattr(names, "mapping", names) if isinstance(names, KeysView) else names
    if isinstance(mapping, Mapping):
        by_value = _by_number(option, mapping.values(), mapping)
        by_key = _by_number(option, mapping, mapping.values()) if mapping is names else None
        if by_value and by_key and by_value != by_key:
            raise InputError(f"{option} could map names to numbers or back; list them in order")
        return by_value or by_key or tuple(mapping)
    try:
        return tuple(as_python(names))
    except TypeError:
        raise InputError(f"{option} must be a sequence of names, not {names!r}") from None


def _by_number(
    option: str, numbers: Iterable[Any], names: Iterable[Hashable]
) -> tuple[Hashable, ...] | None:
    """The names in the order of their numbers, or None if these are not what numbers them."""
    numbers, names = list(numbers), list(names)
    has_words = not any(isinstance(name, Integral) for name in names)
    if has_words and all(isinstance(one, str) and one.isdecimal() for one in numbers):
        numbers = list(map(int, numbers))  # the keys of a JSON object
    if not numbers or not all(isinstance(number, Integral) for number in numbers):
        return None
    first = 1 if has_words and min(numbers) == 1 else 0
    if sorted(numbers) == list(range(first, first + len(numbers))):
        name_of = dict(zip(numbers, names, strict=True))
        return tuple(name_of[number] for number in sorted(numbers))
    if has_words and not any(str(name).isdecimal() for name in names):
        raise InputError(f"{option} must number its names 0 to {len(names) - 1}, each once")
    return None


def column_names(table: Any) -> list[Hashable] | None:
    """Those of a pandas, polars or Arrow table. None for anything else, or for mere positions."""
    columns = getattr(table, "column_names", getattr(table, "columns", None))
    return None if columns is None else _unless_positions(columns)


def _unless_positions(index: Iterable[Hashable]) -> list[Hashable] | None:
    names = list(index)
    return None if names == list(range(len(names))) else names


def match_columns(columns: Sequence[Hashable], names: Sequence[Hashable]) -> list[int] | None:
    """The index of the column for each name, or None if columns are to be taken by position.

    A column stands for a name that it equals, or else spells in another case, or else begins or
    ends with, as `p_run` and `pRun` do. Columns beyond those of the names are left out.

    Raises:
        InputError: only some names have a column, and position would contradict them.
    """
    if list(columns) == list(names) and len(set(names)) == len(names):
        return list(range(len(names)))
    claims = _claims(columns, names)
    if len(claims) == len(names) and all(len(found) == 1 for found in claims.values()):
        return [claims[place][0] for place in range(len(names))]
    if _are_counted(names) or _are_counted(columns):  # mere positions contradict nothing
        return None
    for place, found in claims.items():
        if place not in found:
            unclear = next(at for at in range(len(names)) if len(claims.get(at, ())) != 1)
            raise InputError(
                f"{'more than one' if unclear in claims else 'no'} column is named for "
                f"{names[unclear]!r}{_unclaimed(columns, claims)}. Nor can they be taken by "
                f"position: the column {columns[found[0]]!r} is not where the model has it. "
                "Name each column as the model does"
            )
    _refuse_crossed_stems(columns, names)
    return None


def _unclaimed(columns: Sequence[Hashable], claims: Mapping[int, list[int]]) -> str:
    claimed = {index for found in claims.values() for index in found}
    left = [column for index, column in enumerate(columns) if index not in claimed]
    return f", and nothing in the model for the column {left[0]!r}" if len(left) == 1 else ""


def _are_counted(names: Sequence[Hashable]) -> bool:
    """Whether they run 0, 1, 2 or p_0, p_1, p_2."""
    return all(_words(name)[-1:] == (str(place),) for place, name in enumerate(names))


def _claims(columns: Sequence[Hashable], names: Sequence[Hashable]) -> dict[int, list[int]]:
    """For the place of each name, the columns that match it most closely."""
    exact = {key: place for place, name in enumerate(names) for key in (name, str(name))}
    loose: dict[tuple[str, ...], int | None] = {}
    for place, name in enumerate(names):
        words = _words(name)
        loose[words] = None if words in loose or not words else place
    longest = 2 * max((len(str(name)) for name in names), default=0)  # room for more separators

    def matches(column: Hashable) -> Iterator[tuple[_Distance, int]]:
        if (place := exact.get(column, exact.get(str(column)))) is not None:
            yield (0, False, False), place
            return
        ends = sorted(_ends_of(str(column), longest), key=lambda parts: len(parts[1]))
        for end, rest, is_followed in ends:  # the longest first, so that p_-1 is -1 and not 1
            if words := _words(end):
                for is_loose, place in ((False, exact.get(end)), (True, loose.get(words))):
                    if place is not None:
                        yield (len(_words(rest)), is_loose, is_followed), place

    best: dict[int, tuple[_Distance, list[int]]] = {}
    for index, column in enumerate(columns):
        if closest := min(matches(column), key=itemgetter(0), default=None):
            distance, claimed = closest
            if claimed not in best or distance < best[claimed][0]:
                best[claimed] = distance, []
            if distance == best[claimed][0]:
                best[claimed][1].append(index)
    return {place: found for place, (_, found) in best.items()}


def _ends_of(text: str, longest: int) -> Iterator[tuple[str, str, bool]]:
    """Each run of words with which it begins or ends, the rest, and whether the rest follows."""
    yield text, "", False
    for cut in (found.start() for found in _AT_A_WORD.finditer(text)):
        if len(text) - cut <= longest:
            yield text[cut:], text[:cut], False
        if cut <= longest:
            yield text[:cut], text[cut:], True


def _refuse_crossed_stems(columns: Sequence[Hashable], names: Sequence[Hashable]) -> None:
    """`running` is not taken for `run`, but neither may position make it another name."""
    stems = {str(name).casefold(): place for place, name in enumerate(names)}
    sizes = {len(stem) for stem in stems if len(stem) >= _SHORTEST_STEM}
    alike: dict[int, list[int]] = {}
    for index, column in enumerate(columns):
        for stem in {word[:size] for word in _words(column) for size in sizes} & stems.keys():
            alike.setdefault(stems[stem], []).append(index)
    for place, (index, *others) in alike.items():
        if index != place and not others:
            raise InputError(
                f"the column {columns[index]!r} is not where the model has {names[place]!r}, "
                "which it resembles; name each column as the model does"
            )


def _words(name: Hashable) -> tuple[str, ...]:
    return tuple(filter(None, _BETWEEN_WORDS.split(str(name).casefold())))


def as_table(rows: Any) -> Any:
    """Rows that are pandas Series with named values as a table, and any others as they are."""
    row: Any = rows[0] if isinstance(rows, list) and rows else None
    if _is_series(row) and all(isinstance(name, str) for name in row.index):
        return type(row.to_frame())(rows)
    return rows


def _is_series(values: object) -> bool:
    return hasattr(values, "to_frame") and hasattr(values, "iloc")


def take_columns(table: Any, indices: list[int], names: Sequence[Hashable] = ()) -> Any:
    """These columns, under new `names` if there are any."""
    columns = column_names(table) or []
    taken = [columns[index] for index in indices]
    if hasattr(table, "iloc"):
        return table.iloc[:, indices].set_axis(names, axis=1) if names else table.iloc[:, indices]
    if hasattr(table, "column_names"):
        return table.select(indices).rename_columns(names or taken)
    return table.select(taken).rename(dict(zip(taken, names, strict=False)))


def by_name(values: Any, states: Sequence[Hashable], axes: tuple[int, ...]) -> Any:
    """A table or Series with those of its `axes` that name the states in the order of these."""
    if 0 in axes and hasattr(values, "iloc"):
        rows = _unless_positions(values.index)
        if rows and (order := match_columns(rows, states)):
            values = values.iloc[order]
    columns = column_names(values) if 1 in axes else None
    if columns and (order := match_columns(columns, states)):
        values = take_columns(values, order)
    return values
