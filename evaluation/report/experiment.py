"""An experiment in pieces that can run anywhere: each is one model on one fold of a task."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import lru_cache
from time import perf_counter
from typing import NamedTuple

from runless.datasets import Dataset, Example, MissingDataError
from runless.datasets.internal import CLASSIFIERS

from .._answers import Answers
from ._environment import processor
from ._recognition import Vocabulary
from ._training import train
from ._trial import Findings, Key, Trial
from .estimators import library_of, runs_with
from .hosts import FAMILIES, SEMI_MARKOV, Training, import_hosts
from .speed import one_thread
from .tasks import TASKS

SEMI_MARKOV_KEY = Key(SEMI_MARKOV, "viterbi")


@dataclass(frozen=True)
class Settings:
    """All that an experiment's result depends on, apart from the code."""

    quick: bool
    hosts: tuple[str, ...]
    data: str | None


class Piece(NamedTuple):
    """`hosts` hold the same model. The first runs every decoder, and the rest repeat some."""

    task: str
    hosts: tuple[str, ...]
    fold: int


@dataclass
class Outcome:
    """A piece's findings, with what scoring them needs.

    Attributes:
        test: the test part, without its frames.
        sizes: how many sequences the training and the held-out part have.
        training: by host, the processor seconds of its training and whether that was cached.
        skipped: why it cannot run here, if so.
    """

    piece: Piece
    findings: Findings = field(default_factory=Findings)
    test: list[Example] = field(default_factory=list)
    sizes: dict[str, int] = field(default_factory=dict)
    training: dict[str, tuple[float, bool]] = field(default_factory=dict)
    processor: str = field(default_factory=processor)
    seconds: float = 0.0
    skipped: str | None = None


def pieces_of(name: str, settings: Settings) -> list[Piece]:
    """There are none if no host that was chosen can model the task."""
    task = TASKS[name]
    groups = [
        tuple(host for host in settings.hosts if FAMILIES[host] == model)
        if model in FAMILIES.values()
        else (model,)
        for model in task.models
        if runs_with(model, settings.hosts)
    ]
    if not any(hosts and hosts != (SEMI_MARKOV,) for hosts in groups):
        return []
    folds = task.folds(quick=settings.quick)
    return [Piece(name, hosts, fold) for fold in folds for hosts in groups if hosts]


def run_piece(piece: Piece, settings: Settings, cache: str | None = None) -> Outcome:
    """It raises no Exception: a failure is among the findings."""
    outcome, began = Outcome(piece), perf_counter()
    with outcome.findings.step(" and ".join(piece.hosts)):
        import_hosts([host for host in map(library_of, piece.hosts) if host in FAMILIES])
        try:
            with one_thread():
                _run(outcome, settings, cache)
        except MissingDataError as error:
            outcome.skipped = str(error)
    outcome.seconds = perf_counter() - began
    return outcome


def _run(outcome: Outcome, settings: Settings, cache: str | None) -> None:
    name, hosts, fold = outcome.piece
    task, findings = TASKS[name], outcome.findings
    data, training = _load(name, fold, hosts[0] if hosts[0] in CLASSIFIERS else None, settings)
    outcome.test = [replace(example, frames=None) for example in data.test]
    outcome.sizes = {"train": len(data.train), "held_out": len(data.held_out)}
    first = None
    for host in hosts:
        model, seconds, cached = train(host, data, training, cache)
        outcome.training[host] = seconds, cached
        if host == SEMI_MARKOV:
            began = perf_counter()
            answers = Answers.of_spans(model.predict(data.test), perf_counter() - began)
            findings.answers[SEMI_MARKOV_KEY] = answers
            if task.recognises:
                nearest = Vocabulary([*data.train, *data.held_out]).nearest_word
                findings.words[Key(host, "viterbi+nearest")] = list(map(nearest, answers.orders))
        elif first is None:
            first = Trial(host, model, task, data, findings)
            first.run(quick=settings.quick)
        else:
            Trial(host, model, task, data, findings).repeat(first)


@lru_cache(maxsize=1)  # a process often gets several pieces of one fold in a row
def _load(
    name: str, fold: int, classifier: str | None, settings: Settings
) -> tuple[Dataset, Training]:
    return TASKS[name].load(settings.data, fold, classifier, quick=settings.quick)
