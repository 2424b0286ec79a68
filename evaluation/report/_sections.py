"""The report's summary tables, which the Markdown and the page both show."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from .._answers import METRICS, Record
from .._table import MISSING, Table, number, with_interval
from ._fold import SEMI_MARKOV
from ._paper import PAPER_FIGURES, WHY_FIGURES_DIFFER
from .hosts import FAMILIES

CALIBRATED = "map+calibration"
MATCHES = (
    *((ours, "viterbi") for ours in ("positionwise", "map", "edit", CALIBRATED)),
    (CALIBRATED, "viterbi+calibration"),
    ("edit+calibration", "viterbi+calibration"),
    *((ours, SEMI_MARKOV) for ours in ("viterbi", "map", CALIBRATED)),
)
_ROUNDING = 1e-9  # gains that cancel need not add up to exactly 0
_MARKS = {"win": "▲", "tie": "", "loss": "▼"}


@dataclass(frozen=True)
class Section:
    title: str
    text: str
    table: Table
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Case:
    """One task under one kind of model, with its rows by decoder, the semi-Markov CRF's too."""

    experiment: Record
    host: str
    rows: dict[str, Record]

    @property
    def names(self) -> list[str]:
        return [self.experiment["title"], FAMILIES[self.host]]


def finished(report: Record) -> list[Record]:
    return [experiment for experiment in report["experiments"] if "skipped" not in experiment]


def cases(report: Record) -> Iterator[Case]:
    """Hosts with the same parameters give the same answers, so only the first of them counts."""
    for experiment in finished(report):
        by_host: dict[str, dict[str, Record]] = {}
        for row in experiment["rows"]:
            by_host.setdefault(row["host"], {})[row["decoder"]] = row
        semi_markov = {SEMI_MARKOV: by_host.pop(SEMI_MARKOV)["viterbi"]}
        firsts: dict[str, str] = {}
        for host, rows in by_host.items():
            if firsts.setdefault(FAMILIES[host], host) == host:
                yield Case(experiment, host, rows | semi_markov)


def verdict(gain: Sequence[float]) -> str:
    _, low, high = gain
    return "win" if low > _ROUNDING else "loss" if high < -_ROUNDING else "tie"


def marked_gain(gain: Sequence[float]) -> str:
    return f"{_MARKS[verdict(gain)]} {with_interval(*gain, signed=True)}".strip()


def summary_sections(report: Record) -> list[Section]:
    found = list(cases(report))
    sections = [
        *((_verdicts(found), _scores(found), _gains(found), _confidence(found)) if found else ()),
        _recognition(found),
        _paper(found),
        _hosts(report),
        _speed(report),
    ]
    return [section for section in sections if section.table.rows]


def describe_run(report: Record) -> list[str]:
    environment = report["environment"]
    versions = ", ".join(f"{name} {number}" for name, number in environment["versions"].items())
    lines = [
        f"Run on {report['created'][:10]} in {report['seconds'] / 60:.1f} minutes, with seed "
        f"{report['seed']} for every generator and for the {report['resamples']:,} resamples.",
        f"Processor: {environment['processor']}, {environment['cores']} cores, "
        f"{environment['system']}, vector path {environment['vector_path']}.",
        f"Versions: {versions}.",
    ]
    elsewhere = {one["processor"] for one in finished(report)} - {environment["processor"]}
    if elsewhere:
        lines.append(f"Experiments also ran on: {', '.join(sorted(elsewhere))}.")
    skipped = (one for one in report["experiments"] if "skipped" in one)
    return lines + [f"Skipped {one['title']}: {one['skipped']}" for one in skipped]


def _verdicts(found: list[Case]) -> Section:
    def tally(pool: list[Case], ours: str, theirs: str, metric: str) -> str:
        counts = Counter(verdict(case.rows[ours]["versus"][theirs][metric]) for case in pool)
        return " / ".join(str(counts[outcome]) for outcome in _MARKS) if pool else MISSING

    real = [case for case in found if not case.experiment["synthetic"]]
    synthetic = [case for case in found if case.experiment["synthetic"]]
    rows = [
        [
            *(name.replace("+", " + ") for name in match),
            *(tally(pool, *match, metric) for pool in (real, synthetic) for metric in METRICS),
        ]
        for match in MATCHES
    ]
    head = ("Decoder", "Against", "Real: Exact", "Real: EDS", "Synthetic: Exact", "Synthetic: EDS")
    return Section(
        "Wins / ties / losses",
        f"Counted over pairs of a task and a model: {len(real)} on real data and {len(synthetic)} "
        "on synthetic. A win or a loss is a difference whose 95% paired bootstrap interval "
        "excludes 0, with no correction for the number of comparisons. A calibration is fitted on "
        "held-out training data, for Viterbi just as for map. The semi-Markov CRF has the CRF's "
        "features, and trains on the held-out data too.",
        Table(head, rows, 2).without_empty_columns(),
    )


def _scores(found: list[Case]) -> Section:
    def cell(row: Record) -> str:
        gains = row["versus"].get("viterbi")
        marks = {metric: _MARKS[verdict(gains[metric])] if gains else "" for metric in METRICS}
        return " / ".join(f"{row[metric]:.1f}{marks[metric]}" for metric in METRICS)

    plain = ("viterbi", "framewise", "positionwise", "map", "edit")
    decoders = (*plain, "viterbi+calibration", CALIBRATED, SEMI_MARKOV)
    rows = [[*case.names, *(cell(case.rows[name]) for name in decoders)] for case in found]
    return Section(
        "Exact / EDS",
        "In percent, on test data. ▲ and ▼ mark a win and a loss against Viterbi on the same "
        "model. hmmlearn's and CRFsuite's own decoder is viterbi, and pomegranate's is framewise. "
        "The robot and the single-stroke digits are synthetic, and the pen digits' labels are "
        "derived by rule.",
        Table(("Task", "Model", *(name.replace("+", " + ") for name in decoders)), rows, 2),
    )


def _gains(found: list[Case]) -> Section:
    rivals = ("viterbi", "viterbi+calibration", SEMI_MARKOV)
    rows = [
        [
            *case.names,
            marked_gain(case.rows["map"]["versus"]["viterbi"]["eds"]),
            *(marked_gain(case.rows[CALIBRATED]["versus"][name]["eds"]) for name in rivals),
        ]
        for case in found
    ]
    head = ("map over viterbi", *(f"calibrated map over {name}" for name in rivals))
    return Section(
        "Gains in EDS",
        "In points, with 95% intervals. Pen digits are resampled by writer, digit strings by block "
        "of images and gestures by recording. With so few recordings, those intervals are rough.",
        Table(("Task", "Model", *(name.replace("+", " + ") for name in head)), rows, 2),
    )


def _confidence(found: list[Case]) -> Section:
    columns = (("certified", 1), ("calibration_error", 2), ("f1_50", 1))
    rows = [
        [
            *case.names,
            *(
                " / ".join(number(case.rows[name][key], digits) for name in ("map", CALIBRATED))
                for key, digits in columns
            ),
        ]
        for case in found
    ]
    return Section(
        "Proofs, probabilities and boundaries",
        "Each cell is map / calibrated map: the share of answers proved best, the expected "
        "calibration error of the answer's probability, and segmental F1 at an overlap of 0.5.",
        Table(("Task", "Model", "Certified, %", "Calibration error", "F1@50"), rows, 2),
    )


def _recognition(found: list[Case]) -> Section:
    rows = []
    for case in found:
        by_key = {(row["host"], row["decoder"]): row for row in case.experiment["recognition"]}
        if not by_key:
            continue
        cells = []
        for tuning in ("", "+calibration"):
            ours = by_key[case.host, f"map{tuning}+lexicon"]
            mark = _MARKS[verdict([ours["gain"], ours["gain_low"], ours["gain_high"]])]
            rival = by_key[case.host, f"viterbi{tuning}+nearest"]
            cells += [number(rival["accuracy"]), number(ours["accuracy"]) + mark]
        semi_markov = by_key[SEMI_MARKOV, "viterbi+nearest"]
        rows.append([*case.names, *cells, number(semi_markov["accuracy"])])
    head = ("viterbi", "map", "viterbi + calibration", "map + calibration", SEMI_MARKOV)
    return Section(
        "Recognition through a lexicon",
        "Percent of digits or names recognised. The lexicon holds the orders seen in training. map "
        "searches it, and the others take the entry nearest to their answer by edit distance. "
        "Marks compare a column with the one before it.",
        Table(("Task", "Model", *head), rows, 2),
    )


def _paper(found: list[Case]) -> Section:
    rows = []
    for case in found:
        if FAMILIES[case.host] == "CRF":
            for decoder, reported in PAPER_FIGURES.get(case.experiment["name"], {}).items():
                ours = " / ".join(number(case.rows[decoder][metric]) for metric in METRICS)
                theirs = " / ".join(f"{figure:g}" for figure in reported)
                rows.append([case.experiment["title"], decoder, theirs, ours])
    return Section(
        "Beside the paper",
        "Exact / EDS as Polatkan and Tuzel report them, and as measured here with a CRF. Their "
        "decoder is positionwise. The figures can differ for these reasons:",
        Table(("Task", "Decoder", "Reported", "Here"), rows, 2),
        WHY_FIGURES_DIFFER,
    )


def _hosts(report: Record) -> Section:
    rows = []
    for experiment in finished(report):
        seconds = {(row["host"], row["decoder"]): row["seconds"] for row in experiment["rows"]}
        times = [
            " / ".join(f"{1000 * seconds[host, name]:,.0f}" for name in ("host", "map"))
            if (host, "host") in seconds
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
                number(experiment["fit_seconds"][SEMI_MARKOV], 0),
            ]
        )
    head = ("Task", "Test sequences", *FAMILIES, "Answers that differ", "Semi-Markov training, s")
    return Section(
        "Hosts",
        "Milliseconds for the test set, by the host's own decoder / by map, timed once while other "
        "experiments may have been running. hmmlearn and pomegranate hold the same parameters, so "
        "each of our decoders should give the same answers on both.",
        Table(head, rows).without_empty_columns(),
    )


def _speed(report: Record) -> Section:
    def target(row: Record) -> str:
        if row["target"] is None:
            return MISSING
        return f"{row['target']:g}" + (" (missed)" if row["ratio"] > row["target"] else "")

    rows = [
        [
            *(row[key] for key in ("name", "ours", "against")),
            *(f"{1000 * row[key]:,.2f}" for key in ("ours_seconds", "against_seconds")),
            f"{row['ratio']:.3g}",
            target(row),
        ]
        for row in report["speed"]
    ]
    return Section(
        "Speed",
        "Measured alone, after the experiments. A ratio below 1 means that ours is faster.",
        Table(("Case", "Ours", "Against", "Ours, ms", "Theirs, ms", "Ratio", "Target"), rows, 3),
    )
