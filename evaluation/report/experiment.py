"""One experiment: a task on every host by every decoder, as a record ready for JSON."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add
from time import perf_counter

import numpy as np

from ...datasets import Dataset, Example, MissingDataError
from .._answers import METRICS, Answers, Record, Truth, flatten
from .._intervals import number_groups
from .._reliability import reliability
from .._segments import runs
from ._environment import processor
from ._fold import SEMI_MARKOV_KEY, FoldResult, Key, run_fold
from .hosts import FAMILIES, can_model, import_hosts
from .speed import one_thread
from .tasks import SEED, TASKS, Task

N_EXAMPLES = 3


@dataclass(frozen=True)
class Settings:
    """All that an experiment's result depends on, apart from the code."""

    quick: bool
    hosts: tuple[str, ...]
    data: str | None


def run_experiment(name: str, settings: Settings) -> Record:
    """The task's record. If it cannot run here, that holds only the reason, under "skipped"."""
    task, began = TASKS[name], perf_counter()
    record: Record = {"name": name, "title": task.title}
    try:
        with one_thread():
            folds, training = task.prepare(settings.data, quick=settings.quick)
    except MissingDataError as error:
        return record | {"skipped": str(error)}
    hosts = [host for host in settings.hosts if can_model(host, folds[0])]
    if not hosts:
        return record | {"skipped": "only CRFsuite can model it; install runless[crfsuite]"}
    import_hosts(hosts)
    with one_thread():
        recognise = task.recognises is not None
        results = [run_fold(fold, training, hosts, recognise=recognise) for fold in folds]
        record |= _summarise(task, folds, results)
    return record | {"processor": processor(), "seconds": perf_counter() - began}


def _summarise(task: Task, folds: list[Dataset], results: list[FoldResult]) -> Record:
    test = [example for fold in folds for example in fold.test]
    groups = None if test[0].group is None else [example.group for example in test]
    truth = Truth(
        [example.order for example in test],
        number_groups(groups, len(test)),
        [runs(example.labels) for example in test],
        SEED,
    )
    first = results[0]
    answers = {key: reduce(add, (one.answers[key] for one in results)) for key in first.answers}
    words = {key: [word for one in results for word in one.words[key]] for key in first.words}
    return {
        "origin": task.origin,
        "synthetic": task.synthetic,
        "sizes": {
            "folds": len(folds),
            "train": len(folds[0].train),
            "held_out": len(folds[0].held_out),
            "test": len(test),
            "resampled": int(truth.groups.max()) + 1,
        },
        "resampled_by": task.unit,
        "fit_seconds": {
            model: sum(one.fit_seconds[model] for one in results) for model in first.fit_seconds
        },
        "calibrations": [
            {
                "fold": fold,
                "model": family,
                "chosen_for": method,
                "emission_scale": calibration.emission_scale,
                "switch_penalty": calibration.switch_penalty,
                "n_substates": calibration.n_substates,
            }
            for fold, one in enumerate(results)
            for family, by_method in one.calibrations.items()
            for method, calibration in by_method.items()
        ],
        "rows": _rows(truth, answers),
        "recognises": task.recognises,
        "recognition": _recognition(truth, test, words),
        "agreement": _agreement(answers),
        "examples": _examples(truth, answers),
    }


def _rows(truth: Truth, answers: dict[Key, Answers]) -> list[Record]:
    scores = {key: truth.scores(found) for key, found in answers.items()}
    rows = []
    for key, found in answers.items():
        row: Record = {"host": key.host, **truth.summarise(key.decoder, found), "versus": {}}
        baselines = {name: Key(key.host, name) for name in ("host", "viterbi")}
        baselines["viterbi+calibration"] = Key(key.host, "viterbi+calibration")
        baselines["semi-markov"] = SEMI_MARKOV_KEY
        for name, baseline in baselines.items():
            if baseline in scores and baseline != key:
                row["versus"][name] = {
                    metric: list(truth.interval(scores[key][metric] - scores[baseline][metric]))
                    for metric in METRICS
                }
        if key.decoder.startswith("map"):
            stated = [decoding.probability for decoding in found.decodings]
            row["reliability"] = list(map(list, reliability(stated, scores[key]["exact"] > 0)))
        rows.append(row)
    return rows


def _recognition(
    truth: Truth, test: Sequence[Example], words: dict[Key, list[str | None]]
) -> list[Record]:
    true = np.array([example.word for example in test])
    right = {key: 100.0 * (np.array(found) == true) for key, found in words.items()}
    rows = []
    for key in words:
        row = key._asdict() | flatten("accuracy", truth.interval(right[key]))
        if key.decoder.endswith("+lexicon"):
            rival = key.decoder.replace("map", "viterbi").replace("+lexicon", "+nearest")
            row |= flatten("gain", truth.interval(right[key] - right[Key(key.host, rival)]))
        rows.append(row)
    return rows


def _agreement(answers: dict[Key, Answers]) -> list[Record]:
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


def _examples(truth: Truth, answers: dict[Key, Answers]) -> list[Record]:
    """The first test sequences on which Viterbi and `map` differ, whichever of them is right."""
    host = next(iter(answers)).host
    shown = {name: answers[Key(host, name)] for name in ("viterbi", "map", "map+calibration")}
    pairs = zip(shown["viterbi"].orders, shown["map"].orders, strict=True)
    differing = [index for index, (one, other) in enumerate(pairs) if one != other]
    return [
        {
            "index": index,
            "model": FAMILIES[host],
            "truth": list(truth.orders[index]),
            "answers": [
                {
                    "decoder": name,
                    "sequence": list(found.orders[index]),
                    "probability": found.decodings[index].probability,
                }
                for name, found in shown.items()
            ],
        }
        for index in differing[:N_EXAMPLES]
    ]
