"""The distribution over orders of labels for one input."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from runless.cyx.internal import draw, span_probability

from ..chain._durations import MinDuration
from ..chain._labelling import LabelSpec, read_ignored
from ..chain._truths import Truth, read_truths
from ..errors import InputError
from ..grammars import GrammarSpec, read_grammar
from ..options._lexicon import LexiconSpec, as_lexicon
from ..values._checks import real_number, sized, whole_number
from ..values._display import Ranking, ranking_html, ranking_text
from ..values._potentials import Floats, Potentials
from ..values._results import Decoding, Segment
from ._best import best_sequences
from ._decoders import Seed, make_decoder, read_budget, read_seed, sum_columns
from ._engine import Engine
from ._impossible import impossible_order
from ._model import CalibrationSpec, Model, read_calibration
from ._positions import length_distribution, position_marginals
from ._ranking import rank
from ._shortlist import Shortlist


class Posterior:
    """P(order of labels | x), summed over every way to place the boundaries.

    Threads may share one.

    Args:
        potentials: the model's scores for x.
        labels: a label for each state, as a sequence or a mapping from state names; states may
            share one. "bio" reads B-, I-, E-, S-, L-, U- and O tags. Default: the state names.
        ignore: labels that are dropped after collapsing: A, background, A gives (A, A).
        min_duration: the fewest frames that a segment may have, for all labels or by label.
        calibration: a `Calibration`, or the path of a saved one.
        grammar: a `Grammar`, or the path of a saved one. It weighs each order, and the posterior
            is renormalised.
        tolerance: the most mass that `length_distribution` may leave out.

    Raises:
        ImpossibleSequenceError: if the model gives x probability zero.
    """

    @sized
    def __init__(
        self,
        potentials: Potentials,
        *,
        labels: LabelSpec = None,
        ignore: Iterable[Hashable] = (),
        min_duration: MinDuration = None,
        calibration: CalibrationSpec = None,
        grammar: GrammarSpec = None,
        tolerance: float = 1e-9,
    ) -> None:
        if not isinstance(potentials, Potentials):
            raise InputError(
                f"Posterior takes Potentials, not {type(potentials).__name__}; for a model and "
                f"its input, call runless.posterior(model, x)"
            )
        self._potentials = potentials
        self._tolerance = 0.0 if tolerance == 0 else real_number("tolerance", tolerance, 0, 1)
        self._options: dict[str, Any] = {
            "labels": labels,
            "ignore": read_ignored(ignore),
            "min_duration": min_duration,
            "calibration": read_calibration(calibration),
            "grammar": read_grammar(grammar),
        }
        self._engine = Engine(Model(potentials, **self._options), potentials.emission)
        self._labelling = self._engine.model.labelling
        self._lengths: tuple[Floats, float] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Posterior, tolerance=self._tolerance, **self._options), (self._potentials,)

    @property
    def potentials(self) -> Potentials:
        return self._potentials

    @property
    def labels(self) -> tuple[Hashable, ...]:
        """The distinct output labels, in the order of their first state."""
        return self._labelling.labels

    @property
    def n_frames(self) -> int:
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
        """log P(sequence | x), however small; -inf if it is impossible.

        Args:
            sequence: output labels, one a segment. A string stands for its characters.
        """
        return self._engine.log_prob(self._labelling.indices(sequence))

    def length_distribution(self) -> Floats:
        """`p[c]` is P(there are c segments | x). It stops where the rest is below the tolerance."""
        return self._length_table()[0].copy()

    @sized
    def marginals(self, length: int) -> Floats:
        """(length, len(labels)): P(the label at each position | x, that many segments).

        Args:
            length: the number of segments, however improbable.
        """
        return position_marginals(self._engine, whole_number("length", length))

    @sized
    def frame_marginals(self) -> Floats:
        """(n_frames, len(labels)): P(the label at each frame | x). Ignored labels hold the rest."""
        engine = self._engine
        label_of = engine.model.topology.labelling.label_of
        return engine.without_leak(sum_columns(engine.occupancy(), label_of, len(self.labels)))

    @sized
    def best_path(self) -> tuple[tuple[Hashable, ...], float]:
        """Viterbi's answer: the name of a state for each frame, and that path's log score."""
        path, score = self._engine.best_path()
        states = self._potentials.states
        return tuple([states[state] for state in path.tolist()]), score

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
    ) -> Decoding:
        """One order of labels.

        Args:
            method: "map" for the most probable; "edit" for the least expected normalised edit
                distance; "positionwise" for the likeliest length and then the likeliest label at
                each position; or the baselines "viterbi" and "framewise".
            lexicon: the allowed words or sentences, for "map".
            length: the number of segments, if it is known, for "map" and "positionwise".
            budget: how many prefixes the search may make before it gives up its proof. One of over
                4 kB counts for more. The default is 20,000, and grows with the input.
            samples, seed: the draws from which "edit" estimates its risk; 100 by default.
        """
        decoder = make_decoder(method, lexicon, length, budget, samples, seed)
        if (calibration := self._options["calibration"]) is not None:
            calibration._warn_unless_for(method)
        return decoder(self._engine)

    @sized
    def top_k(self, k: int, *, budget: float | None = None) -> list[Decoding]:
        """The k most probable sequences, best first; fewer if fewer are possible.

        Args:
            k: how many.
            budget: how many prefixes the search may make before it gives up its proof. The
                default grows with k and with the input.
        """
        k, budget = whole_number("k", k), read_budget(budget)
        model, potentials = self._engine.model, self._potentials
        if k == 0:
            return []
        if Shortlist.suits(model, potentials) and (
            found := Shortlist(model).top_k(potentials.emission, k, budget)
        ):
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
        """
        words = as_lexicon(lexicon)
        if k is None and words.delimiter is not None:
            raise InputError("a lexicon with a delimiter has too many sentences to list; give k")
        k, budget = len(words) if k is None else whole_number("k", k), read_budget(budget, words)
        return rank(self._engine, words, k, budget) if k else []

    @sized
    def sample(self, n: int, *, seed: Seed = None) -> list[tuple[Hashable, ...]]:
        """Orders drawn independently from the posterior.

        Args:
            n: how many.
            seed: a whole number or a numpy `Generator`. Default: other draws at each call.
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

        Raises:
            ImpossibleSequenceError: if that order has probability zero.
        """
        level = real_number("level", level, 0, 1)
        if sequence is None:
            sequence = self.top_k(1)[0]
        if isinstance(sequence, Decoding):
            labels = self._engine.without_vain_repeats(self._labelling.indices(sequence.sequence))
        else:
            labels = self._labelling.indices(sequence)
        spelling = self._engine.spelling(labels, keep=True)
        if spelling is None:
            repeats_in_vain = self._engine.without_vain_repeats(labels) != labels
            raise impossible_order(self._engine.model, self.n_frames, labels, repeats_in_vain)
        spans, intervals = spelling.best_spans(), spelling.start_intervals(level).tolist()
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
            start, stop: the segment's first frame, and the first frame after it.
        """
        (index,) = self._labelling.indices([label])
        start, stop = whole_number("start", start), whole_number("stop", stop)
        if not start < stop <= self.n_frames:
            raise InputError(f"{start}:{stop} is not a span within the {self.n_frames} frames")
        chain = self._engine.chain
        probability = span_probability(chain, self._engine.occupancy(), index, start, stop)
        return min(probability, 1.0) if probability > chain.leak else 0.0

    def __repr__(self) -> str:
        return f"<Posterior over {len(self.labels)} labels, given {self.n_frames} frames>"

    def __str__(self) -> str:
        return ranking_text(*self._summary(3))

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return ranking_html(*self._summary(5))

    def _summary(self, k: int) -> tuple[str, Ranking]:
        best = self.top_k(k)
        verdict = "most probable" if best[0].certified else "best found, without a proof"
        heading = f"{repr(self).strip('<>')}; {verdict}:"
        return heading, [(one.sequence, one.log_prob) for one in best]

    @sized
    def _length_table(self) -> tuple[Floats, float]:
        if self._lengths is None:
            self._lengths = length_distribution(self._engine, self._tolerance)
        return self._lengths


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
    return read_truths([posterior.potentials], [truth], options["labels"], options["ignore"])[0]
