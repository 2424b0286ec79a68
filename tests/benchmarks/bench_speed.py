import pytest

import runless
from runless.evaluation.report.cases import available_cases
from runless.evaluation.report.cases._decoding import beam_search, robot_walks
from runless.evaluation.report.speed import measure

CASES = {f"{topic}: {case.title}": case for topic, case in available_cases()}


@pytest.mark.parametrize("title", CASES, ids=list(CASES))
def test_speed(ratios, title):
    if (row := measure(CASES[title])) is None:
        pytest.skip("its data set is absent, or this system cannot measure it")
    ratios.append((title, row["ratio"], row["target"]))
    assert row["check_passed"] is not False


@pytest.mark.parametrize("accuracy", [1.0, 0.9, 0.8, 0.7, 0.6, 0.5])
def test_never_less_probable_than_the_beam_search(accuracy):
    pytest.importorskip("fast_ctc_decode")
    model, X = robot_walks(accuracy, 100)
    batch = [runless.potentials(model, x) for x in X]
    for potentials, theirs in zip(batch, beam_search(batch)(), strict=True):
        post = runless.Posterior(potentials)
        assert post.decode().log_prob >= post.log_prob(theirs) - 1e-9 > -float("inf")
