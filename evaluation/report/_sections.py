"""The tables that help someone choose a decoder. The Markdown and the page both show them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from operator import methodcaller
from statistics import median

from runless.datasets.internal import CLASSIFIERS

from .._answers import Fields
from .._table import MISSING
from ._labelled import CURVE_SIZES, HELD_OUT, WITH_TRAINING
from ._pairings import Pairing, Section, having, pairings, tabulate, without_single_classifiers
from ._trial import LAG_IN_DURATIONS, NO_NGRAM
from .estimators import library_of
from .hosts import SEMI_MARKOV

Columns = dict[str, Callable[[Pairing], str]]

# The opening's decoders: each one's row, its name, and what it is.
HEADLINE = {
    "tuned": (
        "tuned Viterbi",
        "Viterbi with a scale on the frames' scores and a penalty on each segment, both tuned on "
        "the labelled sequences that runless fitted learns from.",
    ),
    "map": (
        "plain map",
        "The most probable order, summed over all boundaries, with nothing fitted.",
    ),
    "map+unlabelled": (
        "runless, no labels",
        "The same after fit(X), on the very input that is then decoded.",
    ),
    "fitted": (
        "runless fitted",
        'upgrade(model, method="auto").fit(X, y), on the held-out part as it comes. A Baum-Welch '
        'HMM also gets labels="learn"; in the other columns its states are matched to labels on '
        "the training part.",
    ),
    SEMI_MARKOV: (
        "semi-Markov CRF",
        "Another model, of whole segments, trained afresh on all the labelled frames. It was not "
        "trained for the tasks that have no figure.",
    ),
}
_HOST = "The model's own decoder, with its runs collapsed: "
_ARGMAX = "each frame's highest score in a classifier"
_OWN_DECODERS = {
    "hmmlearn": "Viterbi in hmmlearn",
    "pomegranate": "each frame's likeliest state in pomegranate",
    "crfsuite": "Viterbi in CRFsuite",
}


def opening(report: Fields) -> Section:
    found = without_single_classifiers(pairings(report))
    table = tabulate(found, _gains_over_host())
    own = (_OWN_DECODERS.get(library_of(one.host), _ARGMAX) for one in found)
    terms = [("host", f"{_HOST}{', '.join(dict.fromkeys(own))}.")]
    terms += [term for term in HEADLINE.values() if term[0] in table.head]
    return Section(
        "Gain over the host",
        "EDS is 100 less the edit distance from the true order, in percent of the longer of the "
        "two. Gains are in points of EDS on test data, with 95% paired bootstrap intervals. ▲ and "
        "▼ mark an interval that excludes 0, with no correction for the number of comparisons.",
        table,
        terms,
    )


def main_sections(report: Fields) -> list[Section]:
    every = pairings(report)
    found = without_single_classifiers(every)
    return [
        _scores(found),
        _frames(found),
        _against_baselines(every),
        _without_labels(every),
        _learning_curves(found),
        _ngram(found),
        _each_fit(found),
        _confidence(every),
        _classifiers([pairing for pairing in every if pairing not in found]),
        _streaming(every),
    ]


def _gains_over_host() -> Columns:
    gains: Columns = {
        title: partial(Pairing.gain, decoder=decoder, rival="host")
        for decoder, (title, _) in HEADLINE.items()
    }
    return {"host's EDS": lambda one: one.value("host"), **gains}


def _scores(found: Sequence[Pairing]) -> Section:
    def choice(pairing: Pairing) -> str:
        methods = Counter(one["method"] for one in pairing.settings("fitted"))
        if not methods:
            return MISSING
        ((method, count),) = methods.most_common(1)
        return f"{method} ({count} of {methods.total()})" if len(methods) > 1 else str(method)

    decoders = {
        "host": "host",
        "tuned Viterbi": "tuned",
        "plain map": "map",
        "runless, no labels": "map+unlabelled",
        "fitted, by map": "map+fitted",
        "runless fitted": "fitted",
        "on both parts": f"fitted{WITH_TRAINING}",
        "semi-Markov CRF": SEMI_MARKOV,
    }
    columns: Columns = {
        title: partial(Pairing.scores, decoder=decoder, rival="host")
        for title, decoder in decoders.items()
    }
    return Section(
        "Exact / EDS",
        "In percent. Exact is the share of orders without any error, which is what map aims at. "
        "Marks are against the host. On both parts, runless fitted also learns from the host's "
        "training part. The last column gives the method that runless fitted chose; where folds "
        "differ, the commonest.",
        tabulate(found, columns | {"chosen": choice}),
    )


def _frames(found: Sequence[Pairing]) -> Section:
    def both(decoder: str, pairing: Pairing) -> str:
        cells = [pairing.value(decoder, key) for key in ("frame_accuracy", "f1_50")]
        return MISSING if MISSING in cells else " / ".join(cells)

    columns: Columns = {"host": partial(both, "host")}
    columns |= {title: partial(both, decoder) for decoder, (title, _) in HEADLINE.items()}
    return Section(
        "Frame accuracy / F1@50",
        "In percent, after each answer is aligned to its frames. Frame accuracy is the share of "
        "all frames that get their true label. F1@50 counts segments that overlap a true one by "
        "half or more.",
        tabulate(found, columns),
    )


def _against_baselines(found: Sequence[Pairing]) -> Section:
    rivals = {
        "Viterbi tuned on held-out": "viterbi+tuned",
        "on both parts": f"viterbi+tuned{WITH_TRAINING}",
        "with the n-gram": "viterbi+tuned+ngram",
        "mode filter": "mode-filter",
        "semi-Markov CRF": SEMI_MARKOV,
    }
    columns: Columns = {
        title: partial(Pairing.gain, decoder="fitted", rival=rival)
        for title, rival in rivals.items()
    }
    table = tabulate(found, columns)
    terms = {
        "on both parts": "Viterbi tuned on the held-out and the training part.",
        "with the n-gram": "The Viterbi of the first column, on the model's product with an n-gram "
        "of the training and held-out orders, whose weight is cross-validated.",
        "mode filter": "Each frame takes the commonest answer in a window of tuned width.",
    }
    return Section(
        "Fitted, against each baseline",
        "The points of EDS by which runless fitted, which learns from the held-out part alone, is "
        "ahead.",
        table,
        [term for term in terms.items() if term[0] in table.head],
    )


def _without_labels(found: Sequence[Pairing]) -> Section:
    def scale(pairing: Pairing) -> str:
        scales = [one["emission_scale"] for one in pairing.settings("map+unlabelled")]
        return f"{median(scales):.2f}" if scales else MISSING

    columns: Columns = {
        "host": lambda one: one.value("host"),
        "plain map": lambda one: one.value("map"),
        "map after fit(X)": lambda one: one.value("map+unlabelled"),
        "gain over plain map": lambda one: one.gain("map+unlabelled", "map"),
        "edit after fit(X)": lambda one: one.value("edit+unlabelled"),
        "scale": scale,
    }
    return Section(
        "Without labels",
        "EDS before and after fit(X). The scale is what it multiplies the frames' scores by: the "
        "median, where there are several folds.",
        tabulate(found, columns),
    )


def _learning_curves(found: Sequence[Pairing]) -> Section:
    decoders = {
        f"{size} sequences": (f"edit+calibration@{size}", f"viterbi+tuned@{size}")
        for size in CURVE_SIZES
    }
    decoders["held-out part"] = "fitted", "tuned"
    decoders["both parts"] = f"fitted{WITH_TRAINING}", f"viterbi+tuned{WITH_TRAINING}"
    columns: Columns = {"host": lambda one: one.value("host")}
    columns |= {title: methodcaller("values", *both) for title, both in decoders.items()}
    return Section(
        "What labelled sequences buy",
        "EDS after fit(X, y) / of tuned Viterbi, on real data, by what both learnt from. Each size "
        "is one sample, of held-out sequences and then, where those run out, of training ones, and "
        "is decoded by edit. The last two columns are runless fitted.",
        tabulate(having(found, f"viterbi+tuned@{CURVE_SIZES[0]}"), columns),
    )


def _ngram(found: Sequence[Pairing]) -> Section:
    columns: Columns = {
        "fitted, without": lambda one: one.scores(f"fitted{NO_NGRAM}"),
        "fitted, with": lambda one: one.scores("fitted", f"fitted{NO_NGRAM}"),
        "by map, without": lambda one: one.scores(f"map+fitted{NO_NGRAM}"),
        "by map, with": lambda one: one.scores("map+fitted", f"map+fitted{NO_NGRAM}"),
        "tuned Viterbi, without": lambda one: one.scores("viterbi+tuned"),
        "tuned Viterbi, with": lambda one: one.scores("viterbi+tuned+ngram", "viterbi+tuned"),
    }
    return Section(
        "With and without the n-gram",
        "Exact / EDS. The n-gram weighs whole orders by how like the known ones they are. Its "
        "weight is cross-validated and may be none, which makes a pair of cells equal. Viterbi's "
        "counts the training part's orders too. Marks compare a column with the one before it.",
        tabulate(having(found, f"fitted{NO_NGRAM}"), columns),
    )


def _each_fit(found: Sequence[Pairing]) -> Section:
    def both_ways(decoder: str, pairing: Pairing) -> str:
        return pairing.values(decoder + NO_NGRAM, decoder)

    columns: Columns = {
        f"{method}, {title}": partial(both_ways, f"{method}+calibration{sample}")
        for title, sample in (("held-out", HELD_OUT), ("both parts", WITH_TRAINING))
        for method in ("map", "edit")
    }
    return Section(
        "Every fit",
        "EDS without / with the n-gram, for each method and each choice of labelled data. Unlike "
        "runless fitted, these are told the groups and all the other known orders.",
        tabulate(found, columns),
    )


def _confidence(found: Sequence[Pairing]) -> Section:
    decoders = ("map", "map+unlabelled", "map+fitted")
    columns: Columns = {
        "Certified, %": lambda one: one.values(*decoders, key="certified"),
        "Calibration error": lambda one: one.values(*decoders, key="calibration_error", digits=2),
    }
    return Section(
        "Proofs and probabilities",
        "For map, plain / with no labels / fitted: the share of answers proved to be the most "
        "probable, and the mean gap between an answer's stated probability and how often such "
        "answers are right.",
        tabulate(found, columns),
    )


def _classifiers(found: Sequence[Pairing]) -> Section:
    columns = _gains_over_host() | {"mode filter": lambda one: one.gain("mode-filter", "host")}
    return Section(
        f"The {len(CLASSIFIERS)} classifiers",
        "Gains in EDS over each classifier's own answer, as in the first table.",
        tabulate(found, columns),
    )


def _streaming(found: Sequence[Pairing]) -> Section:
    def lags(pairing: Pairing) -> str:
        used = sorted({one["lag"] for one in pairing.settings("stream:fitted")})
        return f"{used[0]} to {used[-1]}" if len(used) > 1 else str(used[0]) if used else MISSING

    columns: Columns = {"lag, frames": lags}
    for title, decoder in (("no labels", "map+unlabelled"), ("fitted", "fitted")):
        columns[f"{title}: whole"] = partial(Pairing.value, decoder=decoder)
        columns[f"{title}: streamed"] = partial(
            Pairing.gain, decoder=f"stream:{decoder}", rival=decoder
        )
    return Section(
        "Streaming",
        "EDS of decoding each sequence whole, and what a stream gains or loses on that. Its labels "
        f"are final {LAG_IN_DURATIONS} mean durations after their segment ends.",
        tabulate([one for one in found if one.experiment["streams"]], columns),
    )
