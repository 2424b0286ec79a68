"""One model on one fold of a task: every decoder's answers on the test part.

`fitted` is `upgrade(model, method="auto").fit(X, y)` on the held-out part. Any other name says what
a decoder had. `map+calibration+training-ngram` is `map`, fitted to the held-out and the training
part, without the n-gram; `viterbi+tuned@30` was tuned on 30 sequences.
"""

from __future__ import annotations

import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from time import perf_counter
from typing import Any, NamedTuple, cast

from runless.adapters.internal import read_batch
from runless.datasets import Dataset, Example
from runless.inference import Calibration, Grammar, Potentials, decode_all
from runless.inference.fitting import Fitter
from runless.inference.internal import AUTO, LEARN, Options, stream_segments

from .._answers import Answers, Fields, ask_host
from .._placing import align_each
from ._labelled import CURVE_SIZES, HELD_OUT, WITH_TRAINING, Labelled, n_frames
from ._recognition import Vocabulary
from ._tuned import mode_filter, mode_filter_grid, tuned_ngram, viterbi_grid
from .estimators import ESTIMATORS
from .hosts import Fitted
from .tasks import QUICK_LABELLED_FRAMES, Task

PLAIN_DECODERS = ("viterbi", "framewise", "positionwise", "map", "edit")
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
        self._likelihoods = self._batch.adapter.scores_are_likelihoods
        began = perf_counter()
        self._test = cast("list[Potentials]", self._batch.read())
        self._scoring_seconds = perf_counter() - began
        self._calibrations: dict[str, Calibration] = {}
        self._decoded: dict[tuple[str, Calibration, Grammar | None], Answers] = {}

    def run(self, *, quick: bool = False) -> None:
        most_frames = QUICK_LABELLED_FRAMES if quick else self._task.most_labelled_frames
        data = self._data if self._task.has_variants else replace(self._data, train=[])
        labelled = Labelled.of(data, most_frames, self._score, self._fitted.labels)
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
                warnings.filterwarnings(
                    "ignore", "the model cannot output|the n-gram's orders hold"
                )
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
        for method in PLAIN_DECODERS if self._task.has_variants else ("map",):
            self._ask(method)
            if align:
                self._align(method)

    def _tuned(self, labelled: Labelled, samples: dict[str, list[int]], quick: bool) -> None:
        grid = viterbi_grid(labelled, coarse=quick)
        for name, sample in samples.items():
            self._ask(f"viterbi+tuned{name}", calibration=grid.best(sample))
        self._ask("tuned", "viterbi", calibration=grid.best(samples[HELD_OUT]))
        self._align("tuned")
        if self._test[0].transitions.is_absent:
            width = mode_filter_grid(labelled).best(samples[HELD_OUT])
            began = perf_counter()
            spans = [mode_filter(potentials, width) for potentials in self._test]
            self._keep("mode-filter", Answers.of_spans(spans, perf_counter() - began), width=width)
        if self._task.has_variants:
            tuning = self._calibrations["tuned"]
            grammar, chosen = tuned_ngram(labelled, tuning)
            self._ask("viterbi+tuned+ngram", calibration=tuning, grammar=grammar)
            self._findings.settings[Key(self._host, "viterbi+tuned+ngram")] |= chosen

    def _unlabelled(self) -> None:
        """Fitted to the very frames that are then decoded."""
        fitter = Fitter(self._test, labels=self._fitted.labels, likelihoods=self._likelihoods)
        for method in ("map", "edit") if self._task.has_variants else ("map",):
            self._ask(f"{method}+unlabelled", calibration=fitter.calibration(method))
        self._align("map+unlabelled")

    def _with_labels(self, labelled: Labelled) -> None:
        samples = labelled.samples()
        headline = self._fitter(labelled, samples[HELD_OUT])
        self._ask_fitted("fitted", headline, AUTO)
        self._align("fitted")
        self._ask_fitted("map+fitted", headline, "map")
        if not self._task.has_variants:
            return
        for name, sample in samples.items():
            fitter = headline
            groups, more_orders = labelled.groups(sample), labelled.orders_outside(sample)
            if name != HELD_OUT or groups or more_orders:
                fitter = self._fitter(labelled, sample, groups=groups, more_orders=more_orders)
            for method in ("map", "edit"):
                self._ask_fitted(f"{method}+calibration{name}", fitter, method)
            if name == HELD_OUT:
                self._ask("viterbi+calibration", calibration=fitter.calibration("viterbi"))
            else:
                self._ask(f"fitted{WITH_TRAINING}", AUTO, calibration=fitter.calibration(AUTO))

    def _ask_fitted(self, name: str, fitter: Fitter, method: str) -> None:
        """With the n-gram, if fitting keeps one; and as a variant, without."""
        calibration = fitter.calibration(method)
        self._ask(name, method, calibration=calibration)
        if self._task.has_variants:
            if calibration.grammar is not None:
                calibration = fitter.calibration(method, ngram=False)
            self._ask(name + NO_NGRAM, method, calibration=calibration)

    def _learning_curve(self, labelled: Labelled, samples: dict[str, list[int]]) -> None:
        for name, sample in samples.items():
            fitter = self._fitter(labelled, sample, groups=labelled.groups(sample))
            self._ask(f"edit+calibration{name}", calibration=fitter.calibration("edit"))

    def _fitter(self, labelled: Labelled, sample: list[int], **more: Any) -> Fitter:
        """Whole sequences with their frame labels. No states are matched by hand for it."""
        learns = self._host in ESTIMATORS and not ESTIMATORS[self._host].is_supervised
        return Fitter(
            [labelled.potentials[index] for index in sample],
            [labelled.examples[index].labels for index in sample],
            labels=LEARN if learns else self._fitted.labels,
            likelihoods=self._likelihoods,
            **more,
        )

    def _recognition(self) -> None:
        vocabulary = Vocabulary([*self._data.train, *self._data.held_out])
        # The lexicon's weights do the n-gram's work.
        fitted = self._calibrations[f"map+calibration{NO_NGRAM}"]
        for tuning, calibration in (("", None), ("+calibration", fitted)):
            found = self._decode("map", calibration, lexicon=vocabulary.lexicon)
            viterbi = self._findings.answers[Key(self._host, f"viterbi{tuning}")]
            for name, answers in (("map{}+lexicon", found), ("viterbi{}+nearest", viterbi)):
                words = list(map(vocabulary.nearest_word, answers.orders))
                self._findings.words[Key(self._host, name.format(tuning))] = words

    def _streaming(self, labelled: Labelled) -> None:
        duration = n_frames(labelled.examples) / sum(map(len, labelled.orders))
        lag = round(LAG_IN_DURATIONS * duration)
        for name, method in (("map+unlabelled", "map"), ("fitted", AUTO)):
            options = self._chain(self._calibrations[name])
            began = perf_counter()
            found = [stream_segments(one, lag, method=method, **options) for one in self._test]
            spans = [[(each.label, each.start, each.stop) for each in one] for one in found]
            self._keep(f"stream:{name}", Answers.of_spans(spans, perf_counter() - began), lag=lag)

    def _ask(
        self,
        name: str,
        method: str | None = None,
        *,
        calibration: Calibration | None = None,
        grammar: Grammar | None = None,
    ) -> None:
        """The method is by default the name's start. Rows that decode alike do so only once."""
        method = Options(method=method or name.partition("+")[0]).resolved(calibration).method
        key = method, calibration or Calibration(), grammar
        if key not in self._decoded:
            self._decoded[key] = self._decode(method, calibration, grammar=grammar)
        settings = {}
        if calibration:
            self._calibrations[name] = calibration
            settings = {"method": method, **_settings(calibration)}
        self._keep(name, self._decoded[key], **settings)

    def _decode(self, method: str, calibration: Calibration | None, **options: Any) -> Answers:
        """The time covers scoring the frames too."""
        began = perf_counter()
        decodings = decode_all(self._test, method=method, **self._chain(calibration), **options)
        return Answers.of_decodings(decodings, self._scoring_seconds + perf_counter() - began)

    def _align(self, name: str) -> None:
        """Place the segments of a decoder's answers, for segmental F1 and frame accuracy."""
        answers = self._findings.answers[Key(self._host, name)]
        options = Options(**self._chain(self._calibrations.get(name)))
        self._keep(name, replace(answers, spans=align_each(self._test, answers.decodings, options)))

    def _chain(self, calibration: Calibration | None) -> dict[str, Any]:
        is_learnt = calibration is not None and calibration.matching is not None
        return {"labels": LEARN if is_learnt else self._fitted.labels, "calibration": calibration}

    def _keep(self, name: str, answers: Answers, **settings: Any) -> None:
        self._findings.answers[Key(self._host, name)] = answers
        if settings:
            self._findings.settings[Key(self._host, name)] = settings

    def _score(self, examples: Sequence[Example]) -> list[Potentials]:
        return cast("list[Potentials]", self._batch.adapter.read(self._fitted.inputs(examples)))


def _settings(calibration: Calibration) -> Fields:
    return {
        "emission_scale": calibration.emission_scale,
        "switch_penalty": calibration.switch_penalty,
        "n_substates": calibration.n_substates,
        "has_ngram": calibration.grammar is not None,
        "description": calibration.describe(),
    }
