"""The distribution over orders of labels for one input."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from functools import partial
from operator import methodcaller
from typing import Any

import numpy as np
from numpy.typing import NDArray

from runless.cyx.internal import draw, span_probability

from ..chain._durations import MinDuration
from ..chain._labelling import LabelSpec
from ..chain._truths import Truth, read_truths
from ..errors import InputError
from ..grammars import GrammarSpec
from ..options._entry_points import takes, with_texts
from ..options._labels_in_force import labels_in_force
from ..options._options import AUTO, CHAIN, SEARCH, Options
from ..options._readers import CalibrationSpec, LexiconSpec, Seed, read_lexicon, read_seed
from ..values._checks import real_number, sized, warn, whole_number
from ..values._display import Ranking, ranking_html, ranking_text
from ..values._orders import compress
from ..values._potentials import Floats, Potentials
from ..values._results import Decoding, Segment
from ._best import best_sequences
from ._decoders import decode_one, sum_columns
from ._engine import Engine
from ._impossible import impossible_order
from ._model import Model
from ._positions import length_distribution, position_marginals
from ._ranking import rank
from ._shortlist import shortlist_for

POSTERIOR = (*CHAIN, "budget", "tolerance")


class Posterior:
    """P(order of labels | x), summed over every way to place the boundaries.

    An order is a tuple of labels, one for each segment. `runless.posterior` makes a posterior from
    a model and its input. Threads may share one.

    Args:
        potentials: the model's scores for x.
        budget: the default of `decode`, `top_k`, `rank` and `align`: how many prefixes a search
            may try before it answers without a proof.
        **options: any other keyword is an error, which names the nearest option.

    Raises:
        ImpossibleSequenceError: if the model gives x probability zero.

    Example:
        >>> import numpy as np, runless
        >>> emission = np.log([[0.9, 0.1], [0.6, 0.4], [0.2, 0.8]])
        >>> post = runless.Posterior(runless.Potentials(emission, states=["rest", "walk"]))
        >>> print(*post.top_k(2), sep="\\n")
        rest walk  (p = 0.72, certified)
        rest  (p = 0.108, certified)
        >>> [(one.label, one.start, one.stop) for one in post.align()]
        [('rest', 0, 2), ('walk', 2, 3)]
    """

    __doc__ = with_texts(__doc__, POSTERIOR)

    @takes(*POSTERIOR)
    def __init__(
        self,
        potentials: Potentials,
        *,
        labels: LabelSpec = None,
        ignore: Iterable[Hashable] = (),
        min_duration: MinDuration = None,
        calibration: CalibrationSpec = None,
        grammar: GrammarSpec = None,
        budget: float | None = None,
        tolerance: float = 1e-9,
        **options: Any,
    ) -> None:
        if not isinstance(potentials, Potentials):
            raise InputError(
                f"Posterior takes Potentials, not {type(potentials).__name__}; for a model and "
                f"its input, call runless.posterior(model, x)"
            )
        given = Options.of(locals())
        self._load(potentials, given, Model(potentials, given))

    @sized
    def _load(self, potentials: Potentials, options: Options, model: Model) -> None:
        self._potentials, self._options = potentials, options.only(*POSTERIOR)
        self._engine = Engine(model, potentials.emission)
        self._labelling = self._engine.model.labelling
        self._lengths: tuple[Floats, float] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Posterior, **self._options.given), (self._potentials,)

    @property
    def potentials(self) -> Potentials:
        """The model's scores for x, before any option is applied."""
        return self._potentials

    @property
    def labels(self) -> tuple[Hashable, ...]:
        """The distinct output labels, in the order of their first state."""
        return self._labelling.labels

    @property
    def n_frames(self) -> int:
        """The number of frames in x."""
        return self._engine.chain.n_frames

    @property
    def log_partition(self) -> float:
        """The log of the sum over all paths: for an HMM, log P(x).

        With a grammar, each path counts times the weight of its order.
        """
        return self._engine.chain.log_partition

    @property
    def dropped_mass(self) -> float:
        """A bound on the probability that `length_distribution` leaves out."""
        return self._length_table()[1]

    @sized
    def log_prob(self, sequence: Iterable[Hashable]) -> float:
        """The log-probability of one order.

        Args:
            sequence: output labels, one for each segment. A string stands for its characters.

        Returns:
            log P(sequence | x), however small; -inf if the order is impossible.
        """
        labels = self._labelling.indices(sequence)
        log_prob, n_runs = self._engine.log_prob(labels), len(compress(labels))
        is_path = n_runs < len(labels) == self.n_frames or len(labels) >= max(6, 2 * n_runs)
        if is_path and log_prob == -np.inf:
            warn(
                "this order is impossible, and looks like a path, with a label for each frame. An "
                "order has one for each segment: pass runless.compress(path)"
            )
        return log_prob

    def length_distribution(self) -> Floats:
        """The distribution of the number of segments.

        Returns:
            An array in which `[c]` is P(there are c segments | x). It stops where the probability
            that remains is below the `tolerance`.
        """
        return self._length_table()[0].copy()

    @sized
    def marginals(self, length: int) -> Floats:
        """The distribution of the label at each position of the order, given its length.

        Args:
            length: the number of segments, however improbable.

        Returns:
            (length, len(labels)): P(the label at each position | x, that many segments).
        """
        return position_marginals(self._engine, whole_number("length", length))

    @sized
    def frame_marginals(self) -> Floats:
        """The distribution of the label at each frame.

        Returns:
            (n_frames, len(labels)): P(the label at each frame | x). Ignored labels hold the rest.
        """
        engine = self._engine
        label_of = engine.model.topology.labelling.label_of
        return engine.without_roundoff(sum_columns(engine.occupancy(), label_of, len(self.labels)))

    @sized
    def best_path(self) -> tuple[tuple[Hashable, ...], float]:
        """Viterbi's answer: the single best path.

        Returns:
            The name of a state for each frame, and that path's log score.
        """
        path, score = self._engine.best_path()
        states = self._engine.model.states
        return tuple([states[state] for state in path.tolist()]), score

    @takes(*SEARCH)
    @sized
    def decode(
        self,
        method: str = "map",
        *,
        lexicon: LexiconSpec | None = None,
        length: int | None = None,
        budget: float | None = None,
        samples: int | None = None,
        seed: Seed = 0,
        **options: Any,
    ) -> Decoding:
        """One order of labels.

        Args:
            **options: any other keyword is an error, which names the nearest option.

        Returns:
            The order, its log-probability, and whether it is proved to be the most probable.
        """
        given, own = Options.of(locals()).check(), self._options
        if own.calibration is not None and given.method != AUTO:
            own.calibration._warn_unless_for(given.method)
        given = given.resolved(own.calibration)
        if own.budget is not None and budget is None:
            given = given.replaced(budget=own.budget).for_method(given.method)
        return decode_one(self._engine, given)

    @sized
    def top_k(self, k: int, *, budget: float | None = None) -> list[Decoding]:
        """The k most probable orders.

        Args:
            k: how many.
            budget: how many prefixes the search may try before it answers without a proof. The
                default grows with k and with the input.

        Returns:
            k decodings, best first; fewer if fewer orders are possible.
        """
        k, budget = whole_number("k", k), self._budget(budget)
        model, potentials = self._engine.model, self._potentials
        if k == 0:
            return []
        shortlist = shortlist_for(model)
        if shortlist is not None and (found := shortlist.top_k(potentials.emission, k, budget)):
            return found
        return best_sequences(self._engine, k, budget)

    @sized
    def rank(
        self, lexicon: LexiconSpec, k: int | None = None, *, budget: float | None = None
    ) -> list[Decoding]:
        """The best words or sentences of a lexicon, best first, less the impossible ones.

        Args:
            lexicon: a `Lexicon`, a collection of words, or a mapping from word to weight.
            k: how many. Default: all the words. Sentences are endless, so they need it.
            budget: for sentences, how many prefixes the search may make before it gives up its
                proof. The default grows with k and with the input.

        Returns:
            Up to k decodings. Each one's `score` is what it is ranked by.
        """
        words = read_lexicon(lexicon)
        budget = self._budget(Options(lexicon=words, budget=budget).check().budget)
        if k is None and words.delimiter is not None:
            raise InputError("a lexicon with a delimiter has too many sentences to list; give k")
        k = len(words) if k is None else whole_number("k", k)
        return rank(self._engine, words, k, budget) if k else []

    @sized
    def sample(self, n: int, *, seed: Seed = None) -> list[tuple[Hashable, ...]]:
        """Orders drawn independently from the posterior.

        Args:
            n: how many.
            seed: a whole number or a numpy `Generator`. Default: other draws at each call.

        Returns:
            n orders, each a tuple of labels.
        """
        draws = draw(self._engine.chain, whole_number("n", n), read_seed(seed))
        names = {draw: self._labelling.names(memoryview(draw).cast("i")) for draw in set(draws)}
        return [names[draw] for draw in draws]

    @sized
    def align(
        self, sequence: Iterable[Hashable] | Decoding | None = None, *, level: float = 0.9
    ) -> list[Segment]:
        """Where each label of an order lies in the frames.

        Args:
            sequence: the labels, or a `Decoding`, in which a doubled letter that the model cannot
                split gives one segment. Default: the most probable order.
            level: the coverage of the credible interval for each segment's start.

        Returns:
            A `Segment` for each label, with its frames on the best path that gives this order.

        Raises:
            ImpossibleSequenceError: if that order has probability zero.
        """
        level = real_number("level", level, 0, 1)
        if sequence is None:
            sequence = self.top_k(1)[0]
        if isinstance(sequence, Decoding):
            labels = self._engine.collapse_repeats(self._labelling.indices(sequence.sequence))
        else:
            labels = self._labelling.indices(sequence)
        alignment = self._engine.alignment(labels, keep=True)
        if alignment is None:
            has_impossible_repeat = self._engine.collapse_repeats(labels) != labels
            raise impossible_order(self._engine.model, self.n_frames, labels, has_impossible_repeat)
        spans, intervals = alignment.best_spans(), alignment.start_intervals(level).tolist()
        confidences = _means_within(self.frame_marginals(), spans, labels)
        return list(
            map(
                Segment,
                self._labelling.names(labels),
                *spans.T.tolist(),
                map(tuple, intervals),
                confidences.tolist(),
            )
        )

    @sized
    def span_probability(self, label: Hashable, start: int, stop: int) -> float:
        """P(the frames `start:stop` are exactly one segment of this label | x).

        Args:
            label: an output label.
            start: the segment's first frame.
            stop: the first frame after it.

        Returns:
            That probability, from 0 to 1.
        """
        (index,) = self._labelling.indices([label])
        start, stop = whole_number("start", start), whole_number("stop", stop)
        if not start < stop <= self.n_frames:
            raise InputError(f"{start}:{stop} is not a span within the {self.n_frames} frames")
        chain = self._engine.chain
        probability = span_probability(chain, self._engine.occupancy(), index, start, stop)
        return min(probability, 1.0) if probability > chain.roundoff else 0.0

    def __repr__(self) -> str:
        return f"<Posterior over {len(self.labels)} labels, given {self.n_frames} frames>"

    def __str__(self) -> str:
        return ranking_text(*self._summary(3))

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return ranking_html(*self._summary(5))

    def _budget(self, given: float | None) -> float | None:
        return self._options.budget if given is None else Options(budget=given).budget

    def _summary(self, k: int) -> tuple[str, Ranking]:
        best = self.top_k(k)
        verdict = "most probable" if best[0].certified else "best found, without a proof"
        heading = f"{repr(self).strip('<>')}; {verdict}:"
        return heading, [(one.sequence, one.log_prob) for one in best]

    @sized
    def _length_table(self) -> tuple[Floats, float]:
        if self._lengths is None:
            self._lengths = length_distribution(self._engine, self._options.tolerance)
        return self._lengths


def posterior_of(potentials: Potentials, options: Options, model: Model) -> Posterior:
    """With options that are already read, and a compiled model that others may share."""
    posterior = Posterior.__new__(Posterior)
    posterior._load(potentials, options, model)
    return posterior


def n_best(k: int, options: Options) -> Callable[[Posterior], list[Decoding]]:
    """The query for the k most probable orders, or with a lexicon for its k best words."""
    k = whole_number("k", k)
    search = options.only(*SEARCH).without("method", "samples", "seed")  # which choose just one
    for name in search.without("lexicon", "budget").given:
        raise InputError(f"top_k takes no {name}=")
    search = search.for_method("map")
    return methodcaller("rank" if search.lexicon else "top_k", k=k, **search.given)


def _means_within(table: Floats, spans: NDArray[np.int32], columns: list[int]) -> Floats:
    """For each (start, stop) of rows, the mean of its column."""
    sizes = spans[:, 1] - spans[:, 0]
    span_of = np.repeat(np.arange(len(spans)), sizes)
    rows = np.arange(len(span_of)) + (spans[:, 1] - np.cumsum(sizes))[span_of]
    values = table[rows, np.array(columns, dtype=np.intp)[span_of]]
    return np.bincount(span_of, values, len(spans)) / sizes


def read_truth_for(posterior: Posterior, truth: Any) -> Truth:
    """What a user says is true of the posterior's input, read with its labels= and ignore=."""
    options = posterior._options
    labels = labels_in_force(options)
    (read,) = read_truths(
        [posterior.potentials], [truth], labels.spec, options.ignore, labels.learnt
    )
    return read
