"""What a calibration does to a model, and its file. Fitting one is in test_fitting.py."""

import itertools
import json
import math
import pickle
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest
from enumeration import MODES, log_sum, random_case, sticky_chain

from runless import Calibration, Grammar, InputError, Posterior, Potentials, decode
from runless.inference.decoding._model import Model
from runless.inference.options._correction import Correction
from runless.inference.options._options import Options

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


def random_correction(states, n, seed=0, reaches=(2, 3)):
    rng, m = np.random.default_rng(seed), len(states)
    shapes = [(9, n), (m, n), (n, n), (n,), (m, n), (m, n), (m, m), (9, m, m, n)]
    arrays = [rng.normal(0, 0.3, shape) for shape in shapes]
    return Correction(states, 1.5, reaches, *arrays[: 6 + seed % 3])


def corrected(states, n=3, seed=2, **fields):
    correction = random_correction(states, n, seed)
    return Calibration(0.6, 0.7, n_substates=n, floor=4.0, correction=correction, **fields)


def documented_scores(calibration, emission):
    """(frames, states, sub-states), by the formulas of the manual."""
    correction = calibration.correction
    gaps = np.minimum(emission.max(axis=1, keepdims=True) - emission, calibration.floor)
    u = gaps / correction.unit
    c = -np.log1p(2 * u) + np.log1p(2 * u).mean(axis=1, keepdims=True)
    features = [-u, c, np.exp(-3 * u) / np.exp(-3 * u).sum(axis=1, keepdims=True)]
    for r in (1, *correction.reaches):
        features.append([c[max(t - r, 0) : t].sum(axis=0) / r for t in range(len(c))])
        features.append([c[t + 1 : t + 1 + r].sum(axis=0) / r for t in range(len(c))])
    scores = np.einsum("ftj,fb->tjb", features, correction.own) + correction.bias
    if correction.cross is not None:
        scores += np.einsum("fti,fijb->tjb", features, correction.cross)
    return scores - calibration.emission_scale * gaps[:, :, None]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("n", [1, 2])
def test_a_correction_reweights_each_path_as_documented(mode, n):
    for seed in range(2, 5):
        case = random_case(seed, mode)
        p = case.potentials  # cut to 4 frames, since each path has 2 ** frames ways through
        transition = p.transition if p.transition.ndim == 2 else p.transition[:3]
        emission = p.emission[:4]
        case = replace(case, potentials=Potentials(emission, transition, p.start, p.end, p.states))
        calibration = corrected(case.potentials.states, n, seed, transition_scale=1.3)
        parts, frames = calibration.correction, range(len(emission))
        with np.errstate(invalid="ignore"):
            by_frame = documented_scores(calibration, emission)
        scores = defaultdict(list)
        for path, segments, score in case.scored_paths:
            base = 1.3 * (score - emission[frames, path].sum()) - 0.7 * len(segments)
            opened = {start for _, start, _ in segments}
            for ages in itertools.product(range(n), repeat=len(path)):
                total = base + by_frame[frames, path, ages].sum()
                total += parts.start[path[0], ages[0]] + parts.end[path[-1], ages[-1]]
                for t in frames[1:]:
                    (i, j), (a, b) = path[t - 1 : t + 1], ages[t - 1 : t + 1]
                    if i == j and t not in opened:
                        total += parts.inner[a, b] if a <= b else -np.inf
                    else:
                        total += parts.leave[a] if b == 0 else -np.inf
                        total += 0 if parts.pairs is None else parts.pairs[i, j]
                scores[tuple(label for label, _, _ in segments)].append(total)
        if scores:
            total = log_sum(log_sum(values) for values in scores.values())
            post = Posterior(case.potentials, calibration=calibration, **case.options)
            exact = {order: log_sum(values) - total for order, values in scores.items()}
            for order, log_prob in exact.items():
                assert post.log_prob(order) == pytest.approx(log_prob, abs=1e-5)
            best = post.decode()
            assert best.certified
            assert best.log_prob == pytest.approx(max(exact.values()), abs=1e-5)


def test_long_input_is_scored_in_blocks_with_no_seams():
    potentials = sticky_chain(9_000, 4)[0]
    calibration = corrected(potentials.states)
    scores = Model(potentials, Options(calibration=calibration)).scores(potentials.emission)
    expected = documented_scores(calibration, potentials.emission)
    np.testing.assert_allclose(scores, expected.reshape(9_000, -1), atol=1e-5)


def test_zeros_stay_impossible_unless_they_are_lifted():
    potentials = Potentials([[0, -np.inf], [0, -np.inf]])
    for kept in Calibration(floor=4.0), corrected((0, 1)):
        assert Posterior(potentials, calibration=kept).log_prob([0, 1]) == -np.inf
        lifted = replace(kept, lifts_zeros=True)
        assert Posterior(potentials, calibration=lifted).log_prob([0, 1]) > -20


def test_version_1_files_open(tmp_path):
    (tmp_path / "old.json").write_text(VERSION_1)
    calibration = Calibration.load(tmp_path / "old.json")
    assert calibration == Calibration(0.5, 2.0, {"a": 0.25, 7: -1.0, ("b", 1): 0.0}, 3)
    assert calibration.describe().endswith("cross-validated EDS, by sub-states: plain: 50.0")


def everything():
    grammar = Grammar.from_orders([["a", 7], [7, ("b", 1), "a"]], 3)
    fields = {"transition_scale": 2.0, "lifts_zeros": True, "method": "edit", "notes": ("Seen.",)}
    return corrected(("a", 7, ("b", 1)), grammar=grammar, **fields)


def test_files_and_pickles_hold_everything(tmp_path):
    calibration = everything()
    calibration.save(tmp_path / "new.json")
    assert json.loads((tmp_path / "new.json").read_text())["version"] == 3
    for again in Calibration.load(tmp_path / "new.json"), pickle.loads(pickle.dumps(calibration)):
        assert vars(again) == vars(calibration)
        assert hash(again) == hash(calibration)
    assert calibration != replace(calibration, correction=calibration.correction.scaled(2))


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("own", [[1.0]], r"own must have shape \(9, 3\)"),
        ("leave", [0.0, None, 0.0], "leave must have shape"),
        ("bias", "none", "could not convert"),
        ("reaches", [0, 3], "a reach must be"),
        ("unit", 0, "unit must be"),
        ("floor", None, "floor must be"),
        ("n_substates", 2, "must be the correction's"),
        ("method", 3, "method must be a str"),
        ("grammar", {}, "not a grammar"),
    ],
)
def test_damage_to_what_version_2_adds(tmp_path, key, value, message):
    everything().save(tmp_path / "bad.json")
    document = json.loads((tmp_path / "bad.json").read_text())
    (document if key in document else document["correction"])[key] = value
    (tmp_path / "bad.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=f"bad.json is not a calibration.*{message}"):
        Calibration.load(tmp_path / "bad.json")


def test_it_warns_under_another_method(recwarn):
    batch, calibration = [sticky_chain(5, 2)[0]], Calibration(0.5, method="edit")
    decode(batch, method="edit", calibration=calibration)
    assert not recwarn
    with pytest.warns(UserWarning, match="tuned for method='edit'"):
        decode(batch, calibration=calibration)


def test_a_description_is_only_text():
    text = Calibration(biases={"a\x1b[2J": 1.0}, notes=("\u202e",)).describe()
    assert "a\\x1b[2J: +1.00" in text
    assert text.isascii()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (VERSION_1[:90], "line 2"),
        ("[]", "format"),
        (VERSION_1.replace('"version": 1', '"version": 4'), "version 4"),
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
    with pytest.raises(InputError, match="another model: its states are 'a', 'b'"):
        Posterior(sticky_chain(5, 2)[0], calibration=corrected(("a", "b")))
