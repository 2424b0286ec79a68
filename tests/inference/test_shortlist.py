"""The search over a few of many classes, against the search over all of them."""

import numpy as np
import pytest

from runless import ImpossibleSequenceError, Posterior, Potentials, decode
from runless.inference.decoding._best import best_sequences
from runless.inference.decoding._model import Model
from runless.inference.decoding._shortlist import Shortlist
from runless.inference.options._options import Options
from runless.inference.values._potentials import with_emission
from runless.inference.values._scores import ClassScores

KINDS = ("probabilities", "log_probabilities", "logits")


def rows_of(logits, kind, dtype):
    logs = logits - np.logaddexp.reduce(logits, axis=1, keepdims=True)
    return {"probabilities": np.exp(logs), "log_probabilities": logs, "logits": logits}[
        kind
    ].astype(dtype)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("kind", KINDS)
def test_the_survey_of_rows_of_any_width(kind, dtype, vector_path):
    rng = np.random.default_rng(0)
    for width in (1, 2, 7, 8, 33, 127, 128, 129, 300):
        rows = rows_of(rng.normal(0, 9, (3, width)), kind, dtype)
        found, exact = ClassScores(rows, kind), rows.astype(float)
        assert found.lowest.tolist() == exact.min(1).tolist()
        assert found.peak.tolist() == exact.max(1).tolist()
        weights = exact if kind == "probabilities" else np.exp(exact - exact.max(1)[:, None])
        np.testing.assert_allclose(found.total, weights.sum(1), rtol=1e-13)
        for place in {0, width // 2, width - 1}:
            spoilt = rows.copy()
            spoilt[:, place] = np.nan, np.inf, 0 if kind == "probabilities" else -np.inf
            assert np.isfinite(ClassScores(spoilt, kind).total).tolist() == [False, False, True]


@pytest.mark.parametrize("ignore", [[], [0], [3, 199]], ids=str)
@pytest.mark.parametrize("kind", KINDS)
def test_it_proves_what_the_full_search_does(kind, ignore, vector_path):
    rng, template = np.random.default_rng(1), Potentials(np.zeros((1, 200)))
    shortlist, n_proved = Shortlist(Model(template, Options(ignore=ignore))), 0
    for _ in range(15):
        logits = rng.normal(0, rng.choice([0.5, 2.5]), (int(rng.integers(1, 14)), 200))
        logits[:, [0, 3, 130, 199]] += rng.normal(6, 3, (len(logits), 4))
        rows = ClassScores(rows_of(logits, kind, np.float32), kind)
        proof = shortlist.prove(rows, 20_000)
        expected = Posterior(with_emission(template, rows), ignore=ignore).decode()
        if proof is not None:
            assert proof == (expected.sequence, pytest.approx(expected.log_prob, abs=1e-9))
            n_proved += 1
    assert n_proved >= 12


@pytest.mark.parametrize("ignore", [[], [0], [3, 199]], ids=str)
def test_it_ranks_as_the_full_search_does(ignore):
    rng, n_proved = np.random.default_rng(2), 0
    for _ in range(20):
        logits = rng.normal(0, 0.5, (int(rng.integers(1, 9)), 200))
        logits[:, [0, 3, 130, 199]] += rng.normal(rng.choice([4, 12]), 2, (len(logits), 4))
        posterior = Posterior(Potentials(logits), ignore=ignore)
        engine = posterior._engine
        expected = [
            (one.sequence, pytest.approx(one.log_prob, abs=1e-9), True)
            for one in best_sequences(engine, 6)
        ]
        found = posterior.top_k(6)
        assert [(one.sequence, one.log_prob, one.certified) for one in found] == expected
        n_proved += Shortlist(engine.model).top_k(logits, 6, None) is not None
    assert 5 <= n_proved < 20


@pytest.mark.parametrize(("n_frames", "weight"), [(60, 0.03), (5000, 3e-4)])
def test_a_class_that_is_never_near_the_top_can_still_win(n_frames, weight):
    rows = np.full((n_frames, 60), 1e-9)
    rows[:, 0], rows[:, 41] = 1, weight
    (found,) = decode(Potentials(np.log(rows)), ignore=[0])
    assert (found.sequence, found.certified) == ((41,), True)


def test_a_frame_that_allows_no_class_is_named():
    emission = np.zeros((3, 60))
    emission[1] = -np.inf
    with pytest.raises(ImpossibleSequenceError, match="frame 1"):
        decode(Potentials(emission))
