"""Each option, defined once: its default, its check, its text, and the methods that take it.

A new option needs an entry in `Options`. The entry points that take its group then accept it, the
command gains its flag, caches compare it, and fast paths that do not name it stand aside. For
editors, write it out in `Parameters` below and in the signatures of plugins/_functions.py.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, fields
from functools import partial
from typing import Any, TypeVar, cast

from ..chain._durations import MinDuration, read_min_duration
from ..chain._labelling import LabelSpec, read_ignored, read_labels
from ..errors import InputError
from ..grammars import GrammarSpec
from ..values._checks import one_of, real_number, whole_number
from ..values._names import read_names
from ._calibration import Calibration
from ._readers import (
    CalibrationSpec,
    LexiconSpec,
    Seed,
    read_calibration,
    read_client,
    read_grammar,
    read_lexicon,
    read_n_jobs,
    read_progress,
    read_seed,
)

Value = TypeVar("Value")

METHODS = ("map", "edit", "positionwise", "viterbi", "framewise")
AUTO = "auto"  # a value of `method` that stands for one of these:
AUTO_METHODS = ("map", "edit")


@dataclass(frozen=True)
class Option:
    """How an option is read, and what it is for.

    Attributes:
        group: the stage of a call that uses it; see `HOST` and the groups after it.
        read: checks what a user gave, and returns a value that the user cannot change.
        methods: the decoding methods that take it.
        metavar: for a number, or a number by label, how the command's help shows its flag.
        volatile: the type of immutable value, if any, that is read again at each call.
    """

    group: str
    default: Any
    read: Callable[[Any], Any]
    text: str
    methods: tuple[str, ...] = METHODS
    metavar: str | None = None
    volatile: type | None = None

    def __set_name__(self, owner: type, name: str) -> None:
        """The definition moves into `OPTIONS`, and leaves its default in the class."""
        OPTIONS[name] = self
        setattr(owner, name, self.default)

    def suits(self, method: str) -> bool:
        return any(one in self.methods for one in (AUTO_METHODS if method == AUTO else [method]))

    @property
    def help(self) -> str:
        methods = " and ".join(f'"{method}"' for method in self.methods)
        return self.text + f" For {methods} only." * (self.methods != METHODS)


OPTIONS: dict[str, Option] = {}


def _option(
    group: str, default: Any, read: Callable[[Any], Value], text: str, **more: Any
) -> Value:
    return cast(Value, Option(group, default, read, text, **more))


def _optional(group: str, read: Callable[[Any], Value], text: str, **more: Any) -> Value | None:
    """An option whose default is None."""
    return _option(group, None, read, text, **more)


def _as_given(value: Any) -> Any:
    return value


class Options:
    """The checked options of a call, as one frozen value. `Options()` has the defaults.

    None stands for an option's default, but for the seed, where it asks for a random one.

    Attributes:
        given: those that differ from their defaults.
    """

    method = _option(
        "search",
        "map",
        partial(one_of, "method", choices=(*METHODS, AUTO)),
        'the decoder: "map" for the most probable order, "edit" for the least expected edit '
        'distance, "positionwise" for the likeliest label at each position, or the collapsed path '
        'of "viterbi" or of "framewise", each frame\'s likeliest label. "auto" lets `fit` choose '
        'between "map" and "edit", and is "map" until then.',
    )
    labels = _optional(
        "chain",
        read_labels,
        "a label for each state, as a sequence or a mapping from state names; states may share "
        'one. "bio" reads tags such as B-PER, and "learn" lets `fit` find the labels from y. '
        "Default: the state names.",
    )
    ignore = _option(
        "chain",
        (),
        lambda value: tuple(read_ignored(value)),
        "labels that give no segment, such as the tag O or CTC's blank.",
    )
    min_duration = _optional(
        "chain",
        read_min_duration,
        "the fewest frames that a segment may have: one number, or one by label.",
        metavar="N|LABEL=N,...",
    )
    calibration = _optional(
        "chain",
        read_calibration,
        "a `Calibration`, which corrects the model's scores, or the path of a saved one.",
        volatile=str,
    )
    grammar = _optional(
        "chain",
        read_grammar,
        "a `Grammar`, which weighs whole orders, or the path of a saved one.",
        volatile=str,
    )
    lexicon = _optional(
        "search",
        read_lexicon,
        "a `Lexicon` or a list of orders, among which to choose.",
        methods=("map",),
    )
    length = _optional(
        "search",
        partial(whole_number, "length"),
        "the number of segments, if it is known.",
        methods=("map", "positionwise"),
        metavar="N",
    )
    budget = _optional(
        "search",
        partial(real_number, "budget", low=0, high=math.inf),
        "how many prefixes a search may try before it answers without a proof. Default: 20,000, "
        "and more for a long input or many results.",
        methods=("map", "edit"),
        metavar="N",
    )
    samples = _optional(
        "search",
        partial(whole_number, "samples", least=1),
        "how many orders are drawn to estimate the expected edit distance. Default: 100.",
        methods=("edit",),
        metavar="N",
    )
    seed = _option(
        "search",
        0,
        read_seed,
        "fixes all that is random: draws of orders, folds and bootstrap intervals.",
        metavar="N",
        volatile=type(None),
    )
    tolerance = _option(
        "other",
        1e-9,
        lambda value: 0.0 if value == 0 else real_number("tolerance", value, 0, 1),
        "the most probability that `Posterior.length_distribution` may leave out.",
    )
    calibrate = _option("other", True, bool, "False makes `fit` do nothing.")
    states = _optional(
        "host", partial(read_names, "states"), "a name for each state, in the model's order."
    )
    missing = _option(
        "host",
        "raise",
        partial(one_of, "missing", choices=("raise", "skip")),
        '"skip" treats NaN and masked values as unobserved. By default they are refused.',
    )
    mask = _optional(
        "frames",
        _as_given,
        "laid out like the input, with 1 for each frame to keep and 0 for each to leave out.",
    )
    priors = _optional(
        "frames",
        _as_given,
        "laid out like the input, with (frames, states) probabilities for each sequence, by "
        "which its scores are weighed.",
    )
    of_adapter = _optional("other", _as_given, "the options of another package's adapter.")
    errors = _option(
        "run",
        "raise",
        partial(one_of, "errors", choices=("raise", "collect")),
        '"collect" goes on past a sequence that fails. Its `InputError` takes the place of its '
        "result; `fit` and `compare` leave it out and a score counts it as 0, with a warning.",
    )
    n_jobs = _optional(
        "run", read_n_jobs, "how many threads to use; -1 means one for each processor."
    )
    client = _optional("run", read_client, "a Dask `Client`, to decode on its cluster.")
    progress = _optional(
        "run",
        read_progress,
        "whether to show a bar. None shows one for long work at a terminal or in a notebook.",
    )

    given: Mapping[str, Any]
    _chain: Options | None = None

    def __init__(self, **keywords: Any) -> None:
        given = {}
        for name, value in keywords.items():
            if value is not _DEFAULT_OF[name] and (value is not None or name == "seed"):
                value = OPTIONS[name].read(value)
                if not is_default(name, value):
                    given[name] = value
        vars(self).update(given, given=given)

    @classmethod
    def of(cls, arguments: dict[str, Any]) -> Options:
        """The options among an entry point's `locals()`, and in its `**options`."""
        named = {
            name: one for name, one in arguments.items() if _DEFAULT_OF.get(name, one) is not one
        }
        return cls(**named, **arguments["options"])

    def replaced(self, **keywords: Any) -> Options:
        new = Options(**keywords).given
        if all(same(new.get(name), self.given.get(name)) for name in keywords):
            return self
        return _holding({**self.without(*keywords).given, **new})

    def only(self, *names: str) -> Options:
        return _holding({name: value for name, value in self.given.items() if name in names})

    def without(self, *names: str) -> Options:
        return _holding({name: value for name, value in self.given.items() if name not in names})

    @property
    def chain(self) -> Options:
        """Those that are compiled into a model, which is what its cache compares."""
        if (chain := self._chain) is None:
            is_plain = self.given.keys().isdisjoint(CHAIN)
            chain = vars(self)["_chain"] = DEFAULTS if is_plain else self.only(*CHAIN)
        return chain

    def sets_only(self, group: Collection[str], *supported: str) -> bool:
        """Whether a fast path applies that supports just these options of the group."""
        for name in self.given:  # noqa: SIM110 (a generator would slow short calls)
            if name in group and name not in supported:
                return False
        return True

    def unsuited(self, method: str) -> list[str]:
        """The options that are given, and that this method does not take."""
        return [name for name in self.given if not OPTIONS[name].suits(method)]

    def for_method(self, method: str) -> Options:
        """With this method, and without the options that it has no use for."""
        options = self.without(*self.unsuited(method)).replaced(method=method)
        return options.without("budget") if options._searches_all_words else options

    @property
    def auto_methods(self) -> tuple[str, ...]:
        """The methods that "auto" may stand for under these options."""
        return AUTO_METHODS if self.given.keys().isdisjoint(OF_WHOLE_ORDERS) else ("map",)

    def resolved(self, calibration: Calibration | None = None) -> Options:
        """With the method that "auto" stands for: the calibration's, or else "map".

        `calibration` is for a caller that holds it apart from these options.
        """
        if self.method != AUTO:
            return self
        calibration = calibration or self.calibration
        chosen = calibration.method if calibration else None
        return self.for_method(chosen if chosen and chosen in self.auto_methods else "map")

    @property
    def _searches_all_words(self) -> bool:
        return self.lexicon is not None and self.lexicon.delimiter is None

    def check(self) -> Options:
        """Refuse options that do not go together, before decoding with them."""
        if not self.given:
            return self
        for name in self.unsuited(self.method):
            takers = " or ".join(map(repr, OPTIONS[name].methods))
            raise InputError(f"{name}= goes with method {takers}, not with {self.method!r}")
        if self.lexicon is not None and self.length is not None:
            raise InputError("lexicon= says which orders are allowed, so it takes no length=")
        if self.budget is not None and self._searches_all_words:
            raise InputError(
                "lexicon= with no delimiter searches all of its words; it takes no budget="
            )
        if self.calibration is not None and self.method != AUTO:
            self.calibration._warn_unless_for(self.method)
        return self

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Options)
            and self.given.keys() == other.given.keys()
            and all(same(value, other.given[name]) for name, value in self.given.items())
        )

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("options are frozen; use replaced()")


def _group(group: str) -> tuple[str, ...]:
    return tuple(name for name, option in OPTIONS.items() if option.group == group)


_DEFAULT_OF = {name: option.default for name, option in OPTIONS.items()}
DEFAULTS = Options()
HOST = _group("host")  # how the model is read
FRAMES = _group("frames")  # values for each frame, which hold for one input alone
CHAIN = _group("chain")  # what is compiled into the chain, and so changes the posterior
SEARCH = _group("search")  # how an answer is chosen from the posterior
RUN = _group("run")  # how the work is done, which changes no answer
OF_WHOLE_ORDERS = ("lexicon", "length")  # say which orders may be the answer


@dataclass(eq=False, repr=False)
class Parameters:
    """A model with options, as a user wrote them. Entry points take one in place of its model."""

    model: Any
    _: KW_ONLY
    method: str = "map"
    labels: LabelSpec = None
    ignore: Iterable[Hashable] = ()
    min_duration: MinDuration = None
    calibration: CalibrationSpec = None
    calibrate: bool = True
    grammar: GrammarSpec = None
    lexicon: LexiconSpec | None = None
    length: int | None = None
    budget: float | None = None
    samples: int | None = None
    seed: Seed = 0
    tolerance: float = 1e-9
    missing: str = "raise"
    states: Iterable[Hashable] | None = None
    errors: str = "raise"
    n_jobs: int | None = None
    client: Any = None
    progress: bool | None = None

    def _keywords(self) -> dict[str, Any]:
        """The options that are set. The method always is, since a stream has another default."""
        values = ((one.name, getattr(self, one.name)) for one in fields(Parameters)[1:])
        return {name: one for name, one in values if name == "method" or not is_default(name, one)}


def superseded(method: Any) -> list[str]:
    """What a call that names its method does not inherit: the settings of other methods."""
    lacks = [
        name for name, one in OPTIONS.items() if method in METHODS and method not in one.methods
    ]
    return [name for name in lacks if name not in OF_WHOLE_ORDERS]


def is_default(name: str, value: Any) -> bool:
    return same(value, _DEFAULT_OF[name])


def _holding(given: dict[str, Any]) -> Options:
    options = Options.__new__(Options)
    vars(options).update(given, given=given)
    return options


def same(one: Any, other: Any) -> bool:
    """Plain values by content, down to 1 against True as a label; other objects by identity."""
    if one is other or type(one) is not type(other):
        return one is other
    if type(one) is dict:
        return same((*one, *one.values()), (*other, *other.values()))
    if type(one) is tuple:
        kinds = list(map(type, one))
        is_equal = one == other and kinds == list(map(type, other))
        return is_equal and (tuple not in kinds or all(map(same, one, other)))
    if hasattr(one, "iloc"):
        return bool(one.equals(other))
    return type(one) in (str, int, float) and bool(one == other)
