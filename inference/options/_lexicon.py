"""A list of allowed words, alone or in sentences."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

from ..errors import InputError
from ..values._checks import real_number
from ..values._orders import as_labels
from ._vocabulary import Sentences, Vocabulary, Word

_PICKLE_VERSION = 1
_LARGEST_NATS = 1e6


class Lexicon:
    """A list of the words that a decoder may output.

    Pass it as `lexicon=`. An order is then one word or, with a delimiter, any number of words.
    Reuse a lexicon, since its trie is built on first use and cached.

    Args:
        words: sequences of labels, where a string stands for its characters; or a mapping from
            word to weight.
        weights: a prior weight for each word, such as its count. They need not add up to 1. The
            weights of a word listed twice add up, and a word of weight 0 is left out. In a
            sentence, each word's weight is divided by the greatest weight.
        delimiter: the label between words, such as " ". An order is then a sentence of any
            number of words, or of none. Delimiters may also lead, trail and repeat, at no cost.
        penalty: allows words that are not listed, and subtracts this many nats from a sentence's
            score for each. No listed word costs more. Default: only listed words are allowed.
        boost: nats added to a sentence's score for each listed word. For hotwords, which are
            favoured but not required, try `penalty=0, boost=5`.

    Example:
        >>> import runless
        >>> model = runless.FrameModel(states=["a", "n", "t"], stay=0.5)
        >>> X = [[0.8, 0.1, 0.1], [0.1, 0.4, 0.5]]
        >>> runless.decode(model, X)[0].sequence
        ('a', 't')
        >>> runless.decode(model, X, lexicon=runless.Lexicon({"an": 9, "at": 1}))[0].sequence
        ('a', 'n')
    """

    def __init__(
        self,
        words: Iterable[Iterable[Hashable]] | Mapping[Any, float],
        weights: Iterable[float] | None = None,
        *,
        delimiter: Hashable | None = None,
        penalty: float | None = None,
        boost: float = 0.0,
    ) -> None:
        if isinstance(words, str | bytes) or not isinstance(words, Iterable):
            raise InputError(f"a lexicon is a collection of words, not {words!r}")
        if isinstance(words, Mapping):
            if weights is not None:
                raise InputError("give weights in the mapping or in weights=, not in both")
            weights = words.values()
        self._sentences = _read_sentences(delimiter, penalty, boost)
        spelt = [read_word(index, word) for index, word in enumerate(words)]
        if delimiter is not None:
            spelt = [_undelimited(index, word, delimiter) for index, word in enumerate(spelt)]
        if isinstance(words, set | frozenset):  # their order, which breaks ties, varies by run
            if weights is not None:
                raise InputError("a set has no order to match weights= with; pass a mapping")
            spelt.sort(key=repr)
        self._weights = dict.fromkeys(spelt, 1.0) if weights is None else _add_up(spelt, weights)
        if delimiter is not None:
            self._weights.pop((), None)  # a blank line of a word list is no word of a sentence
        if not self._weights:
            raise InputError("the lexicon has no words, or none with a weight above 0")
        self._vocabularies: dict[tuple[Word, tuple[bool, ...]], Vocabulary] = {}

    @property
    def delimiter(self) -> Hashable | None:
        """The label between words, or None if an order is a single word."""
        return None if self._sentences is None else self._sentences.delimiter

    @property
    def penalty(self) -> float | None:
        """The cost of each unlisted word in nats, or None if only listed words are allowed."""
        return None if self._sentences is None else self._sentences.penalty

    @property
    def boost(self) -> float:
        """The nats added to a sentence's score for each listed word."""
        return 0.0 if self._sentences is None else self._sentences.boost

    def __len__(self) -> int:
        return len(self._weights)

    def __repr__(self) -> str:
        options = {
            "delimiter": self.delimiter,
            "penalty": self.penalty,
            "boost": self.boost or None,
        }
        shown = (f", {name}={value!r}" for name, value in options.items() if value is not None)
        return f"<Lexicon of {len(self):,} words{''.join(shown)}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (_PICKLE_VERSION, self._weights, self.delimiter, self.penalty, self.boost)

    def _vocabulary(self, labels: Word, repeatable: Sequence[bool]) -> Vocabulary:
        key = (labels, tuple(repeatable))
        if key not in self._vocabularies:
            self._vocabularies[key] = Vocabulary(self._weights, self._sentences, labels, repeatable)
        return self._vocabularies[key]


def _unpickle(version: int, *fields: Any) -> Lexicon:
    if version > _PICKLE_VERSION:
        raise InputError("this Lexicon was pickled by a later release of runless")
    weights, delimiter, penalty, boost = fields
    return Lexicon(weights, delimiter=delimiter, penalty=penalty, boost=boost)


def read_word(index: int, word: Any) -> Word:
    spelt = tuple(word if isinstance(word, str) else as_labels(f"word {index}", word))
    try:
        hash(spelt)
    except TypeError:
        raise InputError(f"word {index} of the lexicon, {word!r}, has unhashable labels") from None
    return spelt


def _add_up(words: list[Word], weights: Iterable[float]) -> dict[Word, float]:
    values = as_labels("weights", weights)
    if len(values) != len(words):
        raise InputError(f"the lexicon has {len(words)} words and {len(values)} weights")
    totals: dict[Word, float] = {}
    for index, (word, weight) in enumerate(zip(words, values, strict=True)):
        if not isinstance(weight, Real) or not 0 <= float(weight) < 1e300:
            raise InputError(
                f"word {index} of the lexicon has weight {weight!r}; a weight is a finite number "
                f"of at least 0, and not a logarithm"
            )
        if weight:
            totals[word] = totals.get(word, 0.0) + float(weight)
    return totals


def _read_sentences(delimiter: Any, penalty: float | None, boost: float) -> Sentences | None:
    boost = real_number("boost", boost, -_LARGEST_NATS, _LARGEST_NATS)
    if penalty is not None:
        penalty = real_number("penalty", penalty, -_LARGEST_NATS, _LARGEST_NATS)
        if penalty < 0:
            raise InputError(f"penalty is the nats taken from a score, at least 0, not {penalty:g}")
    if delimiter is None:
        if penalty is not None or boost:
            raise InputError("penalty= and boost= weigh the words of a sentence; give delimiter=")
        return None
    if not isinstance(delimiter, Hashable):
        raise InputError(f"the delimiter must be one label, not {delimiter!r}")
    return Sentences(delimiter, penalty, boost)


def _undelimited(index: int, word: Word, delimiter: Hashable) -> Word:
    """Word lists for other decoders often end each spelling with the delimiter."""
    if delimiter not in word:
        return word
    letters = [place for place, label in enumerate(word) if label != delimiter]
    inner = word[letters[0] : letters[-1] + 1] if letters else ()
    if delimiter in inner:
        raise InputError(
            f"word {index} of the lexicon, {word!r}, has the delimiter {delimiter!r} inside it; "
            f"list its parts as words"
        )
    return inner
