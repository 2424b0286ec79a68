from dataclasses import replace

import numpy as np
import pytest

from runless import Potentials, compress, datasets
from runless.datasets._dataset import thinned
from runless.evaluation import edit_score
from runless.evaluation._answers import Answers
from runless.evaluation.report import _trial, _tuned
from runless.evaluation.report._labelled import Labelled
from runless.evaluation.report._summary import summarise
from runless.evaluation.report._trial import Findings, Key, Trial
from runless.evaluation.report.experiment import Outcome, Piece
from runless.evaluation.report.hosts import Training, fit_host
from runless.evaluation.report.tasks import TASKS
from runless.inference import decode_all

STATES = ("0", "1", "2", "3")


def noisy_scores(orders, seed=0, strength=2.0):
    """A classifier's logits for segments of 8 frames, which flicker."""
    rng, examples = np.random.default_rng(seed), []
    for order in orders:
        path = np.repeat(order, 8)
        frames = strength * np.eye(4)[path] + rng.normal(size=(len(path), 4))
        examples.append(datasets.Example(frames, tuple(map(str, path))))
    return examples


def pool(held_out, train=(), most_frames=10**6):
    def score(examples):
        return [Potentials(one.frames, np.zeros((4, 4)), states=STATES) for one in examples]

    data = datasets.Dataset(train, held_out, [], "logits")
    return Labelled.of(data, most_frames, score, dict(zip(STATES, STATES, strict=True)))


def test_the_pool_takes_held_out_sequences_first_and_keeps_the_orders_of_the_rest():
    held_out, train = noisy_scores([[0, 1]] * 12), noisy_scores([[2, 3]] * 40)
    labelled = pool(held_out, train, most_frames=16 * 32)
    assert labelled.samples() == {"": list(range(12)), "+training": list(range(32))}
    curve = labelled.curve([10, 30, 100])
    assert {name: len(set(sample)) for name, sample in curve.items()} == {"@10": 10, "@30": 30}
    assert max(curve["@10"]) < 12
    assert curve["@30"][:12] == list(range(12))
    assert labelled.orders_outside(range(12)) == [("2", "3")] * 40
    assert pool(held_out, train, most_frames=16 * 5).samples() == {"": list(range(5))}
    assert pool(held_out[:1], train, most_frames=10).examples == held_out[:1]


@pytest.mark.parametrize(("width", "order"), [(1, "01012"), (3, "012"), (99, "1")])
def test_the_mode_filter(width, order):
    argmax = [0, 0, 1, 0, 0, 1, 1, 1, 1, 2, 2]
    potentials = Potentials(np.eye(4)[argmax], np.zeros((4, 4)), states=STATES)
    assert "".join(label for label, _, _ in _tuned.mode_filter(potentials, width)) == order


def test_the_baselines_are_tuned_on_the_sample_alone():
    clean = noisy_scores([[0, 1, 2]] * 3, strength=20)
    labelled = pool(clean + noisy_scores([[0, 1, 2, 3]] * 6))
    viterbi, widths = _tuned.viterbi_grid(labelled), _tuned.mode_filter_grid(labelled)
    plain, tuned = viterbi.best(range(3)), viterbi.best(range(3, 9))
    assert (plain.emission_scale, plain.switch_penalty, widths.best(range(3))) == (1, 0, 1)
    assert widths.best(range(3, 9)) > 1
    found = _tuned._viterbi(labelled, range(9), calibration=tuned)
    argmax = [compress(map(str, one.frames.argmax(axis=1))) for one in labelled.examples]
    assert edit_score(labelled.orders, found) > 90 > 60 > edit_score(labelled.orders, argmax)


def test_a_large_sample_is_tried_only_with_the_best_settings_of_the_held_out_part():
    labelled, asked = pool(noisy_scores([[0]] * 2), noisy_scores([[0]] * 200)), set()

    def answer(setting, indices):
        asked.update((setting, index) for index in indices)
        is_right = {index: setting >= 20 if index < 2 else setting in (5, 40) for index in indices}
        return [("0",) if is_right[index] else ("1",) for index in indices]

    grid = _tuned.Grid(range(50), answer, labelled)
    assert (grid.best(range(2)), grid.best(range(202))) == (20, 40)
    assert len(asked) == 50 * 2 + _tuned.SHORTLIST * 200


def test_the_baseline_gets_an_ngram_where_orders_repeat():
    orders = [[0, 1, 0, 2, 0, 3], [1, 2, 1, 3, 1, 0]] * 10
    labelled = pool(noisy_scores(orders, strength=1))
    tuning = _tuned.viterbi_grid(labelled).best(range(20))
    grammar, chosen = _tuned.tuned_ngram(labelled, tuning)
    assert chosen["n"] > 2
    assert grammar.log_weight("010203") > grammar.log_weight("020103")
    options = {"calibration": tuning, "grammar": grammar}
    decoded = decode_all(labelled.potentials, method="viterbi", **options)
    assert _tuned._viterbi(labelled, range(20), **options) == [one.sequence for one in decoded]


def run_trial(data, host, task):
    findings = Findings()
    Trial(host, fit_host(host, data, Training()), TASKS[task], data, findings).run(quick=True)
    return findings


def test_nothing_sees_the_test_labels_and_only_what_is_tuned_the_held_out_ones():
    pytest.importorskip("hmmlearn")
    data = thinned(datasets.strokes(), 10, 4, 6)

    def answers(**parts):
        findings = run_trial(replace(data, **parts), "hmmlearn", "strokes")
        assert findings.failures == []
        return {key.decoder: found.orders for key, found in findings.answers.items()}

    def spoilt(examples):
        return [replace(one, labels=one.labels[:1] * len(one.labels), word="?") for one in examples]

    plain = answers()
    assert answers(test=spoilt(data.test)) == plain
    misled = answers(held_out=spoilt(data.held_out))
    changed = {name for name in plain if misled[name] != plain[name]}
    assert "viterbi+tuned" in changed
    assert changed.isdisjoint(["host", *_trial.PLAIN_DECODERS, "map+unlabelled", "edit+unlabelled"])


def test_a_classifier_gets_its_own_baselines_and_a_failing_step_loses_no_other(monkeypatch):
    orders = [[0, 1, 2], [3, 1, 0]]
    data = datasets.Dataset([], noisy_scores(orders * 3), noisy_scores(orders, seed=1), "logits")
    monkeypatch.setattr(Trial, "_learning_curve", lambda *_: 1 / 0)
    findings = run_trial(data, "gtea-svm", "action-segmentation")
    (failure,) = findings.failures
    assert failure["step"] == "gtea-svm: learning curve"
    assert "ZeroDivisionError" in failure["traceback"]
    assert {"mode-filter", "tuned", "stream:fitted"} <= {key.decoder for key in findings.answers}
    # Rows may share their answers in one fold, but need their segments in all folds or in none.
    aligned = {key.decoder for key, found in findings.answers.items() if found.spans}
    assert {name for name in aligned if "+calibration" in name or name == "fitted"} == {"fitted"}
    assert findings.settings["gtea-svm", "stream:fitted"] == {"lag": 24}


def test_the_mean_counts_each_classifier_alike_and_resamples_a_video_once():
    def outcome(host, n_videos, n_right):
        test = [datasets.Example(None, ("a",), f"{n_videos}-{k}") for k in range(n_videos)]
        answers = {
            Key(host, "host"): Answers([("b",)] * n_videos, 0.0),
            Key(host, "fitted"): Answers([("a",)] * n_right + [("b",)] * (n_videos - n_right), 0.0),
        }
        return Outcome(Piece("", (host,), 0), Findings(answers), test, {"train": 0, "held_out": 1})

    def rows(*outcomes):
        models = tuple(one.piece.hosts[0] for one in outcomes)
        record = summarise(replace(TASKS["action-segmentation"], models=models), outcomes)
        return {row["host"]: row for row in record["rows"] if row["decoder"] == "fitted"}

    found = rows(outcome("one", 40, 40), outcome("other", 10, 0))
    assert found["mean"]["versus"]["host"]["eds"] == pytest.approx([50, 50, 50])
    twins = rows(outcome("one", 40, 20), outcome("other", 40, 20))
    assert twins["mean"]["eds_low"] == pytest.approx(twins["one"]["eds_low"], abs=2.5)
