"""The rest of the report: the plain decoders, lexicons, the paper, the hosts, speed and the run."""

from __future__ import annotations

from functools import partial
from itertools import groupby
from operator import itemgetter

from .._answers import Fields
from .._table import MISSING, TextTable, number
from ._pairings import (
    Pairing,
    Section,
    finished,
    having,
    mark,
    pairings,
    tabulate,
    without_single_classifiers,
)
from ._paper import PAPER_FIGURES, WHY_FIGURES_DIFFER
from ._sections import Columns
from ._trial import PLAIN_DECODERS
from .hosts import FAMILIES, SEMI_MARKOV


def appendix_sections(report: Fields) -> list[Section]:
    found = without_single_classifiers(pairings(report))
    return [_plain(found), _recognition(found), _paper(found), _hosts(report), *_speed(report)]


def describe_run(report: Fields) -> list[str]:
    environment = report["environment"]
    versions = ", ".join(f"{name} {number}" for name, number in environment["versions"].items())
    lines = [
        f"Run on {report['created'][:10]} in {report['seconds'] / 60:.1f} minutes, with seed "
        f"{report['seed']} for every generator and for the {report['resamples']:,} resamples.",
        f"Processor: {environment['processor']}, {environment['cores']} cores, "
        f"{environment['system']}, vector path {environment['vector_path']}.",
        f"Versions: {versions}.",
    ]
    if any(one["cached"] for one in finished(report)):
        lines.append("Trained CRFs came from an earlier run's cache, so their time is left out.")
    elsewhere = {one["processor"] for one in finished(report)} - {environment["processor"]}
    if elsewhere:
        lines.append(f"Experiments also ran on: {', '.join(sorted(elsewhere))}.")
    skipped = (one for one in report["experiments"] if "skipped" in one)
    return lines + [f"Skipped {one['title']}: {one['skipped']}" for one in skipped]


def describe_failure(failure: Fields) -> str:
    cause = failure["traceback"].strip().splitlines()[-1]
    return f"{failure['part']}, {failure['step']} failed: {cause}"


def _plain(found: list[Pairing]) -> Section:
    columns: Columns = {
        name: partial(Pairing.scores, decoder=name, rival="viterbi") for name in PLAIN_DECODERS
    }
    return Section(
        "The methods, with nothing fitted",
        "Exact / EDS, with marks against viterbi.",
        tabulate(having(found, "viterbi"), columns),
        [
            ("viterbi", "The best single path of states, collapsed."),
            ("framewise", "Each frame's likeliest label, collapsed."),
            ("positionwise", "The likeliest length, then the likeliest label at each position."),
            ("map", "The most probable order, summed over all boundaries."),
            ("edit", "The order with the least expected edit distance from the truth."),
        ],
    )


def _recognition(found: list[Pairing]) -> Section:
    def cell(decoder: str, pairing: Pairing, host: str | None = None) -> str:
        for row in pairing.experiment["recognition"]:
            if (row["host"], row["decoder"]) == (host or pairing.host, decoder):
                gain = itemgetter("gain", "gain_low", "gain_high")(row) if "gain" in row else None
                return number(row["accuracy"]) + mark(gain)
        return MISSING

    columns: Columns = {
        "viterbi": partial(cell, "viterbi+nearest"),
        "map": partial(cell, "map+lexicon"),
        "viterbi, fitted": partial(cell, "viterbi+calibration+nearest"),
        "map, fitted": partial(cell, "map+calibration+lexicon"),
        "semi-Markov CRF": partial(cell, "viterbi+nearest", host=SEMI_MARKOV),
    }
    return Section(
        "Recognition through a lexicon",
        "Percent of sequences whose word is recognised. The lexicon holds the orders seen in "
        "training. map searches it, and the others take the entry nearest to their answer by edit "
        "distance. Fitting is on the held-out part. Marks compare a column with the one before it.",
        tabulate(found, columns),
    )


def _paper(found: list[Pairing]) -> Section:
    rows = []
    reasons: dict[str, str] = {}
    for pairing in found:
        name, title = pairing.experiment["name"], pairing.experiment["title"]
        if pairing.host == "crfsuite" and name in PAPER_FIGURES:
            reasons |= WHY_FIGURES_DIFFER[name.partition("-")[0]]
            for decoder, reported in PAPER_FIGURES[name].items():
                theirs = " / ".join(f"{figure:g}" for figure in reported)
                rows.append([title, decoder, theirs, pairing.scores(decoder)])
    return Section(
        "Beside the paper",
        "Exact / EDS as Polatkan and Tuzel report them, and as measured here with a CRF. Their "
        "decoder is positionwise. The figures can differ for the reasons under the table.",
        TextTable(("Task", "Decoder", "Reported", "Here"), rows, 2),
        list(reasons.items()),
    )


def _hosts(report: Fields) -> Section:
    rows = []
    for experiment in finished(report):
        seconds = {(row["host"], row["decoder"]): row["seconds"] for row in experiment["rows"]}
        times = [
            " / ".join(f"{1000 * seconds[host, name]:,.0f}" for name in ("host", "map"))
            if (host, "map") in seconds
            else MISSING
            for host in FAMILIES
        ]
        agreement = experiment["agreement"]
        differing = sum(row["differing"] for row in agreement)
        compared = len(agreement) * experiment["sizes"]["test"]
        rows.append(
            [
                experiment["title"],
                f"{experiment['sizes']['test']:,}",
                *times,
                f"{differing} of {compared:,}" if agreement else MISSING,
                number(experiment["fit_seconds"].get(SEMI_MARKOV), 0),
            ]
        )
    head = ("Task", "Test sequences", *FAMILIES, "Answers that differ", "Semi-Markov training, s")
    table = TextTable(head, rows).without_empty_columns()
    twins = "hmmlearn and pomegranate hold the same parameters, so runless should answer alike."
    return Section(
        "Hosts",
        "Milliseconds for the test set, by the host's own decoder / by plain map, timed once while "
        "other experiments may have been running.",
        table,
        [(head[-2], twins)] if head[-2] in table.head else [],
    )


def _speed(report: Fields) -> list[Section]:
    def figure(row: Fields, side: str) -> str:
        if f"{side}_bytes" in row:
            return f"{row[f'{side}_bytes'] / 1e6:,.0f} MB"
        return f"{1000 * row[f'{side}_seconds']:,.2f} ms"

    def target(row: Fields) -> str:
        text = MISSING if row["target"] is None else f"{row['target']:g}"
        if row["target"] is not None and row["ratio"] > row["target"]:
            text += " (missed)"
        return text + (" (failed its check)" if row["check_passed"] is False else "")

    def cells(row: Fields) -> list[str]:
        names = itemgetter("name", "ours", "against")(row)
        figures = figure(row, "ours"), figure(row, "against")
        return [*names, *figures, f"{row['ratio']:.3g}", target(row)]

    head = ("Case", "Our call", "Against", "Ours", "Theirs", "Ratio", "Target")
    return [
        Section(
            f"Benchmarks: {topic}",
            "Measured alone, after the experiments. A ratio below 1 means that ours takes less.",
            TextTable(head, list(map(cells, rows)), 3),
        )
        for topic, rows in groupby(report["speed"], itemgetter("topic"))
    ]
