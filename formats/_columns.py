"""Which column of a table has which role."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Sequence

from runless.inference import InputError
from runless.inference.internal import match_columns, preview, warn

from ._names import Names
from ._scores import find_score_columns
from ._sequences import ReadOptions
from ._sheet import RANGE, Sheet
from ._text import quote


class Columns:
    """`features` holds positions, and `roles` the position of each other column that is read.

    `why_unlabelled` is as for `FileSequence`.
    """

    def __init__(self, sheet: Sheet, options: ReadOptions) -> None:
        self._names = names = sheet.names
        self._known = Names(filter(None, names))
        self._counts = Counter(names)
        self._positions = {name: position for position, name in enumerate(names)}
        features = [position for name in options.features for position in self._span(name)]
        given = {role: getattr(options, role) for role in ("sequence", "label", "order")}
        self.why_unlabelled: str | None = None
        for role in ("label", "order"):
            if given[role] is not None and not self._known.matches(given[role]):
                self.why_unlabelled = options.excuse(self._absence(given.pop(role)))
        roles = {
            role: position
            for role, name in given.items()
            if (position := self._role(name, role, features)) is not None
        }
        if options.group is not None:
            roles["group"] = self._position(options.group)
        free = [at for at, name in enumerate(names) if name and at not in roles.values()]
        if not (features or free):
            raise InputError(f"no column is left for the features among {preview(names)}")
        self.features = features or free
        if wanted := options.states if options.scores_states else options.feature_names:
            self.features = self._by_name(wanted, options)
        elif options.scores_states and not features:
            self.features = self._of_scores(sheet)
        unused = [names[at] for at in sorted(set(free) - set(self.features))]
        if unused and not features and "sequence" not in roles and not options.live:
            warn(
                f"the table is read as one sequence; if one of {preview(unused)} tells "
                "sequences apart, pass it as sequence="
            )
        truth = "order" if "order" in roles and (options.order or not options.label) else "label"
        if options.truth and truth not in roles and not self.why_unlabelled:
            self.why_unlabelled = options.excuse(
                "name the column of true labels with label= or order=, or their file with truth=; "
                f"the columns are {preview(names)}"
            )
        is_read = options.truth is not False and not self.why_unlabelled
        read = ("sequence", "group", truth) if is_read else ("sequence", "group")
        self.roles = {role: position for role, position in roles.items() if role in read}

    def _by_name(self, wanted: Sequence[Hashable], options: ReadOptions) -> list[int]:
        """The features in the model's order, where their names tell it."""
        texts, among = list(map(str, wanted)), self.features
        # Listing numbered columns is how to give them another order.
        is_listed = options.features and all(map(str.isdecimal, texts))
        if is_listed or not (options.header or options.columns):
            return among
        if all(map(self._known.matches, texts)):
            found = list(map(self._position, texts))
            if len(set(found) & set(among)) == len(texts):
                return found
        matched = match_columns([self._names[at] for at in among], wanted)
        return [among[at] for at in matched] if matched else among

    def _of_scores(self, sheet: Sheet) -> list[int]:
        found = find_score_columns(self._names, self.features, [cells for _, cells in sheet.sample])
        if len(found) < 2:
            raise InputError(
                "with no model, the data must have a column of scores for each state, but the "
                f"columns are {preview(self._names)}. Choose them with features="
            )
        return found

    def _absence(self, text: str) -> str:
        return f"there is no column {quote(text)}, only {preview(self._names)}"

    def _position(self, text: str) -> int:
        name = self._known.find(text)
        if name is None:
            raise InputError(self._absence(text))
        if self._counts[name] > 1:
            raise InputError(f"{self._counts[name]} columns are named {quote(name)}")
        return self._positions[name]

    def _span(self, text: str) -> range:
        first, dots, last = text.partition(RANGE)
        if not dots or self._known.matches(text):
            first = last = text
        start, stop = self._position(first), self._position(last)
        step = 1 if start <= stop else -1
        return range(start, stop + step, step)

    def _role(self, given: str | None, default: str, features: list[int]) -> int | None:
        if given is not None:
            return self._position(given)
        position = self._position(default) if self._known.matches(default) else None
        return None if position in features else position
