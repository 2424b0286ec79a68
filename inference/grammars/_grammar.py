"""The public class, and its file format."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Hashable, Iterable
from pathlib import Path
from typing import Any, TypeAlias

from ..errors import InputError
from ..values._files import atomic_write
from ..values._orders import as_labels
from ..values._results import Decoding
from ..values._stored import check_format, label_to_json, reading
from ._ngram import NGram, read_weight
from ._pattern import Pattern
from ._strict import StrictTags

Rule: TypeAlias = Pattern | NGram | StrictTags

_FORMAT = "runless-grammar"
_VERSION = 1


class Grammar:
    """A prior weight w for every order of labels.

    Pass one as `grammar=`, and the posterior becomes P(order | x) w(order), renormalised. Make one
    with `Grammar.from_pattern`, `Grammar.from_orders`, `Grammar.strict_tags` or `Grammar.load`.
    `a & b` applies both grammars, and `a ** 0.5` takes the square root of every weight.

    A grammar is immutable, and threads may share one. Reuse it, since it caches what it has
    compiled for the last few models.

    Example:
        >>> import runless
        >>> model = runless.FrameModel(states=["rest", "walk"], stay=0.8)
        >>> X = [[0.9, 0.1], [0.1, 0.9], [0.1, 0.9], [0.4, 0.6]]
        >>> runless.decode(model, X)[0].sequence
        ('rest', 'walk')
        >>> ends_at_rest = runless.Grammar.from_pattern(".* rest")
        >>> runless.decode(model, X, grammar=ends_at_rest)[0].sequence
        ('rest', 'walk', 'rest')
    """

    __slots__ = ("_rules",)
    _rules: tuple[Rule, ...]

    def __init__(self, *_: Any, **__: Any) -> None:
        raise TypeError("make a Grammar with from_pattern, from_orders, strict_tags or load")

    @classmethod
    def from_pattern(cls, pattern: str) -> Grammar:
        """Allow only the orders that match a regular expression, from first label to last.

        Args:
            pattern: labels with spaces between them, such as `author+ title (journal | book) .*`.
                `.` is any label, `|` a choice, and brackets group. After a label or a group, `*`
                is any number of it, `+` at least one and `?` at most one. A label is written as
                `str` prints it, in quotes if that holds a space, a quote or an operator.

        Returns:
            A grammar with weight 1 for the orders that match, and 0 for the others.

        Raises:
            InputError: if the pattern is malformed. The message gives the position.
            TooLargeError: if the pattern's automaton would be too large.
        """
        return cls._of([Pattern(pattern)])

    @classmethod
    def from_orders(
        cls,
        orders: Iterable[Iterable[Hashable]],
        n: int = 4,
        *,
        weight: float = 0.5,
        relative_to: int | None = 2,
    ) -> Grammar:
        """Favour orders that resemble these, by a smoothed n-gram. Every order stays possible.

        The weight of an order is (its n-gram probability / its bigram probability) ** weight.

        Args:
            orders: example orders, with one label for each segment, not for each frame. A string
                stands for its characters.
            n: each label is predicted from the n - 1 before it. At most 32.
            weight: the exponent above. With 0 the n-gram has no effect.
            relative_to: the size of the n-gram to divide by, so that what the model knows already
                is not counted twice. A trained HMM or CRF holds a bigram. For a model that knows
                nothing of orders, 0 divides by a uniform choice. It is cut to n - 1. With None
                nothing is divided out, and each segment then has a cost.

        Returns:
            A grammar with a positive weight for every order.

        Example:
            >>> from runless import Grammar
            >>> habits = Grammar.from_orders(["abc", "dbe"] * 20, n=3)
            >>> habits.log_weight("abc") > habits.log_weight("abe")
            True
        """
        return cls._of([NGram.learn(orders, n, weight, relative_to)])

    @classmethod
    def strict_tags(cls) -> Grammar:
        """Allow only well-formed tags, for a model whose states are named by a tag scheme.

        If the scheme has B- tags, only B- and S- may open a segment. If it has E- tags, only E-
        and S- may close one.

        Returns:
            A grammar that forbids the paths with ill-formed tags.
        """
        return cls._of([StrictTags()])

    @classmethod
    def _of(cls, rules: Iterable[Rule]) -> Grammar:
        grammar = object.__new__(cls)
        grammar._rules = tuple(rules)
        return grammar

    def __and__(self, other: Grammar) -> Grammar:
        if not isinstance(other, Grammar):
            return NotImplemented
        return self._of(self._rules + other._rules)

    def __pow__(self, power: float) -> Grammar:
        """What is forbidden stays so, even at the power 0."""
        power = read_weight(power)
        return self._of(
            rule.to_the_power(power) if isinstance(rule, NGram) else rule for rule in self._rules
        )

    def log_weight(self, order: Iterable[Hashable] | Decoding) -> float:
        """The weight that this grammar gives an order. It needs no model.

        Args:
            order: a sequence of labels, or a `Decoding`.

        Returns:
            The natural log of w(order), or -inf if the order is forbidden. Strict tags forbid
            paths rather than orders, so they add 0 here.
        """
        labels = order.sequence if isinstance(order, Decoding) else as_labels("order", order)
        automata = (rule for rule in self._rules if not isinstance(rule, StrictTags))
        return sum((rule.automaton.log_weight(rule.symbols(labels)) for rule in automata), 0.0)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the grammar as versioned JSON.

        Labels must be strings, numbers, None or tuples of these.

        Args:
            path: the file to write. It is replaced whole or not at all.
        """
        text = json.dumps(self.to_dict())
        with atomic_write(path) as file:
            file.write(text + "\n")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Grammar:
        """Read a saved grammar.

        Args:
            path: a file that `Grammar.save` wrote, in this release or an earlier one.

        Returns:
            The grammar.

        Raises:
            InputError: if the file is damaged, holds something else, or is from a later release.
        """
        stored = Path(path).read_bytes()
        with reading(f"{path} is not a grammar that can be read"):
            return _from_document(json.loads(stored))

    def to_dict(self) -> dict[str, Any]:
        """The grammar as plain data, to embed in JSON of your own.

        Returns:
            The dict that `Grammar.save` writes, with the keys "format", "version" and "rules".
        """
        return self._document(label_to_json)

    @classmethod
    def from_dict(cls, document: dict[str, Any]) -> Grammar:
        """Rebuild a grammar from plain data.

        Args:
            document: what `Grammar.to_dict` returned.

        Returns:
            The grammar.
        """
        with reading("this is not a grammar that can be read"):
            return _from_document(document)

    def _document(self, write_label: Callable[[Hashable], Any] = lambda x: x) -> dict[str, Any]:
        rules = [rule.to_dict(write_label) for rule in self._rules]
        return {"format": _FORMAT, "version": _VERSION, "rules": rules}

    def __reduce__(self) -> tuple[Any, ...]:
        return Grammar.from_dict, (self._document(),)

    def __deepcopy__(self, memo: Any) -> Grammar:
        return self  # so scikit-learn's clones share what has been compiled

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Grammar):
            return NotImplemented
        return self._rules == other._rules or self._document() == other._document()

    def __hash__(self) -> int:
        return hash(str(self))

    def __str__(self) -> str:
        return " and ".join(map(str, self._rules))

    def __repr__(self) -> str:
        return f"<Grammar: {self}>"


GrammarSpec: TypeAlias = Grammar | str | os.PathLike[str] | None


def _from_document(document: Any) -> Grammar:
    check_format(document, _FORMAT, _VERSION)
    if not (rules := [_read_rule(rule) for rule in document["rules"]]):
        raise InputError("it has no rules")
    return Grammar._of(rules)


def _read_rule(stored: dict[str, Any]) -> Rule:
    kind = stored["kind"]
    if kind == "pattern":
        return Pattern(stored["pattern"])
    if kind == "n-gram":
        return NGram.from_dict(stored)
    if kind == "strict tags":
        return StrictTags()
    raise InputError(f"it has a rule of the unknown kind {kind!r}")
