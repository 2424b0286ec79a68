"""One model on one fold of a task: every decoder's answers on the test part.

A decoder's name says what it had. `map+calibration+training-ngram` is `map`, fitted to the
held-out and the training part, without the n-gram; `viterbi+tuned@30` was tuned on 30 sequences.
"""

from __future__ import annotations

import math
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from time import perf_counter
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from runless.adapters.internal import read_batch
from runless.datasets import Dataset, Example
from runless.inference import Calibration, Potentials, decode_all
from runless.inference.fitting import Fitter
from runless.inference.internal import Options, stream_segments

from .._answers import Answers, Fields, ask_host
from .._placing import align_each
from ._labelled import CURVE_SIZES, HELD_OUT, WITH_TRAINING, Labelled, n_frames
from ._recognition import Vocabulary
from ._tuned import mode_filter, mode_filter_grid, tuned_ngram, viterbi_grid
from .hosts import FAMILIES, Fitted
from .tasks import QUICK_LABELLED_FRAMES, Task

PLAIN_DECODERS = ("viterbi", "framewise", "positionwise", "map", "edit")
# What the row "fitted" may be, with the more labelled data and the method made for EDS first.
CANDIDATES = [
    (method, sample) for sample in (WITH_TRAINING, HELD_OUT) for method in ("edit", "map")
]
NO_NGRAM = "-ngram"
LAG_IN_DURATIONS = 3


class Key(NamedTuple):
    host: str
    decoder: str


@dataclass
class Findings:
    """What the decoders answered on a fold, and what it took.

    Attributes:
        words: each test sequence's recognised digit or name, where the task has them.
        settings: what was tuned, fitted or chosen for a decoder.
        failures: a traceback for each step that raised. The other steps still count.
    """

    answers: dict[Key, Answers] = field(default_factory=dict)
    words: dict[Key, list[str | None]] = field(default_factory=dict)
    settings: dict[Key, Fields] = field(default_factory=dict)
    seconds: dict[str, float] = field(default_factory=dict)
    failures: list[Fields] = field(default_factory=list)

    @contextmanager
    def step(self, name: str) -> Iterator[None]:
        began = perf_counter()
        try:
            yield
        except Exception:
            self.failures.append({"step": name, "traceback": traceback.format_exc()})
        self.seconds[name] = perf_counter() - began


class Trial:
    """A trained host, its test part and its labelled data."""

    def __init__(
        self, host: str, fitted: Fitted, task: Task, data: Dataset, findings: Findings
    ) -> None:
        self._host, self._fitted, self._task, self._data = host, fitted, task, data
        self._findings = findings
        self._batch = read_batch(fitted.model, fitted.inputs(data.test))
        began = perf_counter()
        self._test = cast("list[Potentials]", self._batch.read())
        self._scoring_seconds = perf_counter() - began
        self._calibrations: dict[str, Calibration] = {}

    def run(self, *, quick: bool = False) -> None:
        most_frames = QUICK_LABELLED_FRAMES if quick else self._task.most_labelled_frames
        labelled = Labelled.of(self._data, most_frames, self._score, self._fitted.labels)
        sizes = CURVE_SIZES[:1] if quick else CURVE_SIZES
        curve = labelled.curve(sizes) if self._task.has_curve else {}
        steps: dict[str, Callable[[], None]] = {
            "plain decoders": partial(self._plain, align=True),
            "tuned baselines": partial(self._tuned, labelled, labelled.samples() | curve, quick),
            "fitting without labels": self._unlabelled,
            "fitting": partial(self._with_labels, labelled),
            "learning curve": partial(self._learning_curve, labelled, curve),
        }
        if self._task.recognises:
            steps["recognition"] = self._recognition
        if self._task.streams:
            steps["streaming"] = partial(self._streaming, labelled)
        for name, step in steps.items():
            with self._findings.step(f"{self._host}: {name}"), warnings.catch_warnings():
                # A rare label may occur among the labelled sequences alone.
                warnings.filterwarnings("ignore", "the model cannot output")
                step()

    def repeat(self, twin: Trial) -> None:
        """Decode as a host with the same parameters did, which should give the same answers."""
        self._plain(align=False)
        for method in ("viterbi", "map", "edit"):
            name = f"{method}+calibration"
            self._ask(name, calibration=twin._calibrations[name])
        if self._task.recognises:
            self._calibrations = twin._calibrations
            self._recognition()

    def _plain(self, *, align: bool) -> None:
        self._keep("host", ask_host(self._batch, self._fitted.labels))
        for method in PLAIN_DECODERS:
            self._ask(method)
            if align:
                self._align(method)

    def _tuned(self, labelled: Labelled, samples: dict[str, list[int]], quick: bool) -> None:
        grid = viterbi_grid(labelled, coarse=quick)
        for name, sample in samples.items():
            self._ask(f"viterbi+tuned{name}", calibration=grid.best(sample))
        if self._host not in FAMILIES:
            width = mode_filter_grid(labelled).best(samples[HELD_OUT])
            began = perf_counter()
            spans = [mode_filter(potentials, width) for potentials in self._test]
            self._keep("mode-filter", Answers.of_spans(spans, perf_counter() - began), width=width)
        tuning = grid.best(samples[HELD_OUT])
        grammar, chosen = tuned_ngram(labelled, tuning)
        self._ask("viterbi+tuned+ngram", calibration=tuning, grammar=grammar)
        self._findings.settings[Key(self._host, "viterbi+tuned+ngram")] |= chosen

    def _unlabelled(self) -> None:
        """Fitted to the very frames that are then decoded."""
        likelihoods = self._batch.adapter.scores_are_likelihoods
        fitter = Fitter(self._test, labels=self._fitted.labels, likelihoods=likelihoods)
        for method in ("map", "edit"):
            self._ask(f"{method}+unlabelled", calibration=fitter.calibration(method))

    def _with_labels(self, labelled: Labelled) -> None:
        validated = {}
        for name, sample in labelled.samples().items():
            more_orders = labelled.orders_outside(sample)
            fitter = Fitter(**labelled.for_fitting(sample), more_orders=more_orders)
            for method in ("map", "edit"):
                self._ask_both_ways(f"{method}+calibration{name}", fitter)
                validated[method, name] = fitter.cross_validated(method)[: labelled.n_held_out]
            if name == HELD_OUT:
                self._ask("viterbi+calibration", calibration=fitter.calibration("viterbi"))
        method, name = choose({one: validated[one] for one in CANDIDATES if one in validated})
        for ngram in ("", NO_NGRAM):
            self._alias(f"fitted{ngram}", f"{method}+calibration{name}{ngram}")
            self._alias(f"map+fitted{ngram}", f"map+calibration{name}{ngram}")
        self._align("fitted")
        self._alias("tuned", f"viterbi+tuned{name}")

    def _ask_both_ways(self, name: str, fitter: Fitter) -> None:
        """With the n-gram, if fitting keeps one, and without."""
        method = _method(name)
        self._ask(name, calibration=fitter.calibration(method))
        if self._calibrations[name].grammar is None:
            self._alias(name + NO_NGRAM, name)
        else:
            self._ask(name + NO_NGRAM, calibration=fitter.calibration(method, ngram=False))

    def _learning_curve(self, labelled: Labelled, samples: dict[str, list[int]]) -> None:
        for name, sample in samples.items():
            calibration = Fitter(**labelled.for_fitting(sample)).calibration("edit")
            self._ask(f"edit+calibration{name}", calibration=calibration)

    def _recognition(self) -> None:
        vocabulary = Vocabulary([*self._data.train, *self._data.held_out])
        # The lexicon's weights do the n-gram's work.
        fitted = self._calibrations[f"map+calibration{NO_NGRAM}"]
        for tuning, calibration in (("", None), ("+calibration", fitted)):
            found = self._decode("map", calibration=calibration, lexicon=vocabulary.lexicon)
            viterbi = self._findings.answers[Key(self._host, f"viterbi{tuning}")]
            for name, answers in (("map{}+lexicon", found), ("viterbi{}+nearest", viterbi)):
                words = list(map(vocabulary.nearest_word, answers.orders))
                self._findings.words[Key(self._host, name.format(tuning))] = words

    def _streaming(self, labelled: Labelled) -> None:
        duration = n_frames(labelled.examples) / sum(map(len, labelled.orders))
        lag = round(LAG_IN_DURATIONS * duration)
        chosen = self._findings.settings[Key(self._host, "fitted")]["same_as"]
        for name, whole in (("map+unlabelled", "map+unlabelled"), ("fitted", chosen)):
            options = {"labels": self._fitted.labels, "calibration": self._calibrations[whole]}
            began = perf_counter()
            found = [
                stream_segments(one, lag, method=_method(whole), **options) for one in self._test
            ]
            spans = [[(each.label, each.start, each.stop) for each in one] for one in found]
            self._keep(f"stream:{name}", Answers.of_spans(spans, perf_counter() - began), lag=lag)

    def _ask(self, name: str, **options: Any) -> None:
        settings = {}
        if calibration := options.get("calibration"):
            self._calibrations[name] = calibration
            settings = _settings(calibration)
        self._keep(name, self._decode(_method(name), **options), **settings)

    def _decode(self, method: str, **options: Any) -> Answers:
        """The time covers scoring the frames too."""
        began = perf_counter()
        decodings = decode_all(self._test, method=method, labels=self._fitted.labels, **options)
        return Answers.of_decodings(decodings, self._scoring_seconds + perf_counter() - began)

    def _align(self, name: str) -> None:
        """Place the segments of a decoder's answers, for segmental F1."""
        answers = self._findings.answers[Key(self._host, name)]
        options = Options(labels=self._fitted.labels, calibration=self._calibrations.get(name))
        self._keep(name, replace(answers, spans=align_each(self._test, answers.decodings, options)))

    def _keep(self, name: str, answers: Answers, **settings: Any) -> None:
        self._findings.answers[Key(self._host, name)] = answers
        if settings:
            self._findings.settings[Key(self._host, name)] = settings

    def _alias(self, name: str, original: str) -> None:
        self._keep(name, self._findings.answers[Key(self._host, original)], same_as=original)
        if original in self._calibrations:
            self._calibrations[name] = self._calibrations[original]

    def _score(self, examples: Sequence[Example]) -> list[Potentials]:
        return cast("list[Potentials]", self._batch.adapter.read(self._fitted.inputs(examples)))


def choose(validated: dict[tuple[str, str], NDArray[np.float64]]) -> tuple[str, str]:
    """The first candidate whose cross-validated EDS is within a standard error of the best."""
    scores = np.array(list(validated.values()))
    scores = scores[:, np.isfinite(scores).all(axis=0)]
    if not scores.size:  # cross-validation scores only a share of a large sample
        return next(iter(validated))
    behind = scores[scores.mean(axis=1).argmax()] - scores
    errors = behind.std(axis=1) / math.sqrt(max(scores.shape[1] - 1, 1))
    return list(validated)[int(np.argmax(behind.mean(axis=1) <= errors))]


def _method(decoder: str) -> str:
    return decoder.partition("+")[0]


def _settings(calibration: Calibration) -> Fields:
    return {
        "emission_scale": calibration.emission_scale,
        "switch_penalty": calibration.switch_penalty,
        "n_substates": calibration.n_substates,
        "has_ngram": calibration.grammar is not None,
        "description": calibration.describe(),
    }
