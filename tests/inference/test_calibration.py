import json
import math
from collections import defaultdict

import numpy as np
import pytest
from enumeration import MODES, log_sum, random_case, sticky_chain

from runless import Calibration, InputError, Posterior, Potentials, compress, decode
from runless.evaluation import edit_score
from runless.inference import calibrate
from runless.inference.fitting._likelihood import Example, Likelihood

VERSION_1 = """{"format": "runless-calibration", "version": 1, "emission_scale": 0.5,
"switch_penalty": 2.0, "n_substates": 3, "biases": [["a", 0.25], [7, -1.0], [["b", 1], 0.0]],
"trials": [{"n_substates": null, "edit_score": 50.0, "log_prob": null}]}"""


def substate_ways(duration, n, cut_at_start, cut_at_end):
    """In how many ways a segment can pass through n sub-states."""
    firsts, lasts = range(n) if cut_at_start else [0], range(n) if cut_at_end else [n - 1]
    return sum(math.comb(duration - 1, b - a) for a in firsts for b in lasts if a <= b)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("n_substates", [1, 2, 3])
def test_a_calibration_reweights_each_path_as_documented(mode, n_substates):
    for seed in range(15):
        case = random_case(seed, mode)
        emission, labels = case.potentials.emission, case.posterior().labels
        biases = {label: 0.3 * place - 0.4 for place, label in enumerate(labels)}
        scores = defaultdict(list)
        for path, segments, score in case.scored_paths:
            score -= 0.4 * emission[range(len(path)), path].sum()
            for label, start, stop in segments:
                ways = substate_ways(stop - start, n_substates, start == 0, stop == len(path))
                score += (
                    biases[label] * (stop - start) - 0.7 + (math.log(ways) if ways else -np.inf)
                )
            scores[tuple(label for label, _, _ in segments)].append(score)
        total = log_sum(log_sum(values) for values in scores.values())
        if total > -np.inf:
            calibration = Calibration(0.6, 0.7, biases, n_substates)
            post = Posterior(case.potentials, calibration=calibration, **case.options)
            for sequence, values in scores.items():
                assert post.log_prob(sequence) == pytest.approx(log_sum(values) - total, abs=1e-9)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("n_substates", [1, 2])
@pytest.mark.parametrize("spread", [1.5, 300])
def test_the_gradient_matches_finite_differences(mode, n_substates, spread):
    for seed in range(8):
        case = random_case(seed, mode, spread)
        labels = case.posterior().labels
        orders = [[labels.index(label) for label in s] for s in list(case.log_probs)[:4]]
        examples = [Example(case.potentials, order) for order in orders]
        likelihood = Likelihood(examples, n_substates, case.options)
        point = np.random.default_rng(seed).normal(0, 0.5, len(likelihood.origin))
        differences = [
            likelihood.evaluate(examples, point + step)[0]
            - likelihood.evaluate(examples, point - step)[0]
            for step in 1e-6 * np.eye(len(point))
        ]
        gradient = likelihood.evaluate(examples, point)[1]
        np.testing.assert_allclose(gradient, np.array(differences) / 2e-6, rtol=1e-5, atol=1e-5)


def overconfident(n_sequences, first_seed=0):
    """A true model whose emissions have been multiplied by 4, and the true paths."""
    drawn = [sticky_chain(80, 4, dwell=10, seed=first_seed + i) for i in range(n_sequences)]
    batch = [Potentials(4 * true.emission, true.transition) for true, _ in drawn]
    return batch, [path for _, path in drawn]


def test_it_undoes_overconfidence_and_helps_on_new_data():
    batch, paths = overconfident(30)
    calibration = calibrate(batch, [compress(path) for path in paths])
    assert calibration.n_substates == 1
    assert 0.25 < calibration.emission_scale < 0.35  # the prior holds it a little nearer to 1
    assert calibrate(batch, paths) == calibrate(batch, np.concatenate(paths)) == calibration
    assert "emission scale" in calibration.describe()
    batch, paths = overconfident(60, first_seed=100)
    truths = [compress(path) for path in paths]
    gain = edit_score(truths, decode(batch, calibration=calibration))
    assert gain > edit_score(truths, decode(batch)) + 3


def test_it_finds_a_duration_model_where_segments_are_regular():
    rng = np.random.default_rng(0)
    orders = np.cumsum(rng.integers(1, 4, (30, 6)), axis=1) % 4
    emissions = rng.normal(size=(30, 48, 4)) + np.eye(4)[np.repeat(orders, 8, axis=1)]
    transition = sticky_chain(2, 4, dwell=8)[0].transition
    assert calibrate([Potentials(e, transition) for e in emissions], orders).n_substates >= 3


def test_it_keeps_the_plain_model_when_nothing_helps():
    certain = [Potentials(np.where(np.eye(2)[[0, 0, 1, 1]], 0, -np.inf), np.zeros((2, 2)))] * 4
    calibration = calibrate(certain, [(0, 1)] * 4)
    assert calibration == Calibration()
    assert calibration.describe().startswith("The plain model is kept.")


def test_truths_that_the_model_cannot_output():
    batch, paths = overconfident(4)
    orders = [compress(path) for path in paths]
    with pytest.warns(UserWarning, match="1 of the 4 true orders.* sequence 3: 'x' at position 0"):
        calibrate(batch, [*orders[:3], ["x"]])
    with pytest.raises(InputError, match="none of the true orders"):
        calibrate(batch, ["x"] * 4)
    with pytest.raises(InputError, match="3 truths for 4 sequences"):
        calibrate(batch, orders[:3])
    with pytest.raises(InputError, match="at least two"):
        calibrate(batch[:1], orders[:1])


def test_version_1_files_open_and_are_what_is_written(tmp_path):
    (tmp_path / "old.json").write_text(VERSION_1)
    calibration = Calibration.load(tmp_path / "old.json")
    assert calibration == Calibration(0.5, 2.0, {"a": 0.25, 7: -1.0, ("b", 1): 0.0}, 3)
    calibration.save(tmp_path / "new.json")
    assert json.loads((tmp_path / "new.json").read_text()) == json.loads(VERSION_1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (VERSION_1[:90], "line 2"),
        ("[]", "format"),
        (VERSION_1.replace('"version": 1', '"version": 2'), "version 2"),
        (VERSION_1.replace("0.5", "NaN"), "emission_scale must be"),
        (VERSION_1.replace("biases", "bases"), "lacks 'biases'"),
    ],
)
def test_damaged_files(tmp_path, text, message):
    (tmp_path / "bad.json").write_text(text)
    with pytest.raises(InputError, match=f"bad.json is not a calibration.*{message}"):
        Calibration.load(tmp_path / "bad.json")


def test_a_failed_save_leaves_the_old_file(tmp_path):
    (tmp_path / "kept.json").write_text("old")
    with pytest.raises(InputError, match="cannot be saved as JSON"):
        Calibration(biases={frozenset(): 1.0}).save(tmp_path / "kept.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_calibration_for_other_labels_is_refused():
    with pytest.raises(InputError, match="for another model"):
        Posterior(sticky_chain(5, 2)[0], calibration=Calibration(biases={"x": 1.0}))
