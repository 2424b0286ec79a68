"""Scoring the pieces of an experiment together, into plain values for the report's JSON."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import chain
from operator import add
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from runless.datasets import Example

from .._answers import IOUS, METRICS, Answers, Fields, Reference, Scorecard, flatten
from .._intervals import mean_intervals, number_groups
from .._reliability import reliability
from .._segments import Span, runs
from ._labelled import WITH_TRAINING, n_frames
from ._trial import NO_NGRAM, Key
from .experiment import SEMI_MARKOV_KEY, Outcome
from .hosts import FAMILIES, SEMI_MARKOV
from .tasks import SEED, Task

Joinable = TypeVar("Joinable", Answers, list[str | None])

MEAN = "mean"  # in place of a host: the mean over a task's classifiers
N_EXAMPLES = 3
RIVALS = ("host", "viterbi", "viterbi+calibration", "map", SEMI_MARKOV)
# The headline rows are held against these too.
TUNED = ("tuned", "viterbi+tuned", "viterbi+tuned+training", "viterbi+tuned+ngram", "mode-filter")


@dataclass(frozen=True)
class _Scores:
    """One model's rows. `values` has, by decoder, a row a test sequence and a column a metric."""

    host: str
    rows: dict[str, Fields]
    values: dict[str, NDArray[np.float64]]
    groups: list[Hashable]


def summarise(task: Task, outcomes: Sequence[Outcome]) -> Fields:
    """The task's record. If it could not run, that holds only the reason, under "skipped"."""
    record: Fields = {"name": task.name, "title": task.title}
    if not outcomes:
        needed = " or ".join(host for host in FAMILIES if {host, FAMILIES[host]} & {*task.models})
        return record | {"skipped": f"it needs {needed}"}
    if reason := next((one.skipped for one in outcomes if one.skipped), None):
        return record | {"skipped": reason}
    record["failures"] = [failure for one in outcomes for failure in one.findings.failures]

    tests: dict[str, list[Example]] = {}
    answers: dict[Key, Answers] = {}
    words: dict[Key, list[str | None]] = {}
    for hosts in dict.fromkeys(one.piece.hosts for one in outcomes):
        folds = [one for one in outcomes if one.piece.hosts == hosts]
        tests |= {host: [example for one in folds for example in one.test] for host in hosts}
        answers |= _joined([one.findings.answers for one in folds])
        words |= _joined([one.findings.words for one in folds])
    if not answers:
        return record | {"skipped": "it failed"}
    scores = [_score(host, tests[host], answers) for host in dict.fromkeys(k.host for k in answers)]
    test = tests[scores[0].host]
    groups = scores[0].groups
    if task.has_mean and len(scores) == len(task.models):
        scores.insert(0, _mean(scores))
        groups = list(dict.fromkeys(scores[0].groups))
    return record | {
        "origin": task.origin,
        "synthetic": task.synthetic,
        "sizes": {
            "folds": 1 + max(one.piece.fold for one in outcomes),
            **next(one.sizes for one in outcomes if one.sizes),
            "test": len(groups),
            "resampled": len(set(groups)),
        },
        "resampled_by": task.unit,
        "rows": [row for one in scores for row in _with_intervals(one)],
        "settings": [
            {"fold": one.piece.fold, **key._asdict(), **chosen}
            for one in outcomes
            for key, chosen in one.findings.settings.items()
        ],
        "streams": task.streams,
        "recognises": task.recognises,
        "recognition": _recognition(test, words),
        "agreement": _agreement(answers),
        "examples": _examples(test, answers),
        **_costs(outcomes),
    }


def _joined(folds: list[dict[Key, Joinable]]) -> dict[Key, Joinable]:
    """A decoder that is absent from one fold is left out."""
    shared = [key for key in folds[0] if all(key in fold for fold in folds)]
    return {key: reduce(add, (fold[key] for fold in folds)) for key in shared}


def _groups(test: Sequence[Example]) -> list[Hashable]:
    return [index if one.group is None else one.group for index, one in enumerate(test)]


def _score(host: str, test: Sequence[Example], answers: dict[Key, Answers]) -> _Scores:
    truth = Reference([one.order for one in test], spans=[runs(one.labels) for one in test])
    found = {key.decoder: each for key, each in answers.items() if key.host == host}
    rows, values = {}, {}
    for decoder, each in found.items():
        card = Scorecard(decoder)
        eds = card.add(truth, each)
        measures = card.row(SEED)
        kept = ("certified", "calibration_error", *IOUS, "seconds")
        rows[decoder] = {name: measures[name] for name in kept}
        rows[decoder]["frame_accuracy"] = _frame_accuracy(test, each.spans) if each.spans else None
        values[decoder] = np.column_stack([100.0 * (eds == 100), eds])
        if decoder.startswith("map"):
            stated = [decoding.probability for decoding in each.decodings]
            rows[decoder]["reliability"] = list(map(list, reliability(stated, eds == 100)))
    if host != SEMI_MARKOV and SEMI_MARKOV_KEY in answers:
        rival = truth.scores(answers[SEMI_MARKOV_KEY])
        values[SEMI_MARKOV] = np.column_stack([rival[metric] for metric in METRICS])
    return _Scores(host, rows, values, _groups(test))


def _frame_accuracy(test: Sequence[Example], found: Sequence[list[Span]]) -> float:
    """The percentage of all the frames that lie in a segment of their true label."""
    right = sum(
        example.labels[start:stop].count(label)
        for example, spans in zip(test, found, strict=True)
        for label, start, stop in spans
    )
    return 100 * right / n_frames(test)


def _mean(models: list[_Scores]) -> _Scores:
    """Every model counts alike, and a video is resampled with all the models' answers to it."""
    groups = list(chain.from_iterable(one.groups for one in models))
    rows, values = {}, {}
    for decoder, first in models[0].rows.items():
        if all(decoder in one.rows for one in models):
            rows[decoder] = {
                name: None if value is None else np.mean([m.rows[decoder][name] for m in models])
                for name, value in first.items()
                if name != "reliability"
            }
            # Each sequence stands for the overall mean, plus its pull on that mean.
            parts = [one.values[decoder] for one in models]
            overall = np.mean([part.mean(axis=0) for part in parts], axis=0)
            share = len(groups) / len(models)
            pulls = [(part - part.mean(axis=0)) * share / len(part) for part in parts]
            values[decoder] = overall + np.vstack(pulls)
    return _Scores(MEAN, rows, values, groups)


def _rivals(decoder: str) -> list[str]:
    rivals = [*RIVALS, decoder + NO_NGRAM, decoder.removeprefix("stream:")]
    if decoder in ("fitted", f"fitted{WITH_TRAINING}", "map+fitted", "viterbi+tuned+ngram"):
        rivals += TUNED
    return [rival for rival in dict.fromkeys(rivals) if rival != decoder]


def _with_intervals(scores: _Scores) -> list[Fields]:
    values = scores.values
    rivals = {name: [r for r in _rivals(name) if r in values] for name in scores.rows}
    columns = [
        column
        for name in scores.rows
        for column in (values[name], *(values[name] - values[rival] for rival in rivals[name]))
    ]
    groups = number_groups(scores.groups, len(scores.groups))
    intervals = iter(mean_intervals(np.hstack(columns), groups, seed=SEED))
    rows = []
    for name, measures in scores.rows.items():
        row: Fields = {"host": scores.host, "decoder": name}
        for metric in METRICS:
            row |= flatten(metric, next(intervals))
        versus = {
            rival: {metric: list(next(intervals)) for metric in METRICS} for rival in rivals[name]
        }
        rows.append(row | measures | {"versus": versus})
    return rows


def _recognition(test: Sequence[Example], words: dict[Key, list[str | None]]) -> list[Fields]:
    true, groups = np.array([one.word for one in test]), number_groups(_groups(test), len(test))
    right = {key: 100.0 * (np.array(found) == true) for key, found in words.items()}
    rows = []
    for key in words:
        columns = {"accuracy": right[key]}
        rival = key.decoder.replace("map", "viterbi").replace("+lexicon", "+nearest")
        if key.decoder != rival and Key(key.host, rival) in right:
            columns["gain"] = right[key] - right[Key(key.host, rival)]
        row: Fields = key._asdict()
        intervals = mean_intervals(np.column_stack(list(columns.values())), groups, seed=SEED)
        for name, interval in zip(columns, intervals, strict=True):
            row |= flatten(name, interval)
        rows.append(row)
    return rows


def _agreement(answers: dict[Key, Answers]) -> list[Fields]:
    """How far hmmlearn and pomegranate agree, given the same parameters."""
    rows = []
    for (host, decoder), found in answers.items():
        twin = answers.get(Key("pomegranate", decoder))
        if host == "hmmlearn" and decoder != "host" and twin is not None:
            pairs = list(zip(found.decodings, twin.decodings, strict=True))
            same = [(one, other) for one, other in pairs if one.sequence == other.sequence]
            gaps = [abs(one.probability - other.probability) for one, other in same]
            rows.append(
                {
                    "decoder": decoder,
                    "differing": len(pairs) - len(same),
                    "largest_gap": max(gaps, default=0.0),
                }
            )
    return rows


def _examples(test: Sequence[Example], answers: dict[Key, Answers]) -> list[Fields]:
    """The first test sequences on which the host and "fitted" differ, whichever is right."""
    host = next(iter(answers)).host
    keys = [Key(host, name) for name in ("host", "map+unlabelled", "fitted")]
    if not all(key in answers for key in keys):
        return []
    pairs = zip(answers[keys[0]].orders, answers[keys[-1]].orders, strict=True)
    differing = [index for index, (one, other) in enumerate(pairs) if one != other]
    return [
        {
            "index": index,
            "host": host,
            "truth": list(test[index].order),
            "answers": [
                {"decoder": key.decoder, "sequence": list(answers[key].orders[index])}
                for key in keys
            ],
        }
        for index in differing[:N_EXAMPLES]
    ]


def _costs(outcomes: Sequence[Outcome]) -> Fields:
    training: Counter[str] = Counter()
    steps: Counter[str] = Counter()
    for one in outcomes:
        training.update({host: seconds for host, (seconds, _) in one.training.items()})
        steps.update(one.findings.seconds)
    return {
        "fit_seconds": dict(training),
        "step_seconds": dict(steps),
        "cached": any(cached for one in outcomes for _, cached in one.training.values()),
        "processor": outcomes[0].processor,
        "seconds": sum(one.seconds for one in outcomes),
    }
