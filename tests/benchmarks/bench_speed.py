import functools

import pytest

import runless
from runless.evaluation.report._speed_cases import available_cases, beam_search, robot_walks
from runless.evaluation.report.speed import one_thread

CASES = {f"{case.name}: {case.ours} / {case.against}": case for case in available_cases()}
fastest_peer = {}


@functools.lru_cache(maxsize=1)
def prepared(title):
    return dict(zip(("ours", "peer"), CASES[title].prepare(), strict=True))


@pytest.mark.parametrize(("title", "side"), [(t, side) for t in CASES for side in ("peer", "ours")])
def test_speed(benchmark, ratios, title, side):
    benchmark.group, call = title, prepared(title)[side]
    with one_thread():
        result = benchmark(call)
    if side == "peer":
        fastest_peer[title] = benchmark.stats["min"]
        return
    case = CASES[title]
    if case.ours.startswith("map") and "1,000,000" not in case.name:
        assert all(decoding.certified for decoding in result)
    if title in fastest_peer:
        ratios.append((title, benchmark.stats["min"] / fastest_peer[title], case.target))


@pytest.mark.parametrize("accuracy", [1.0, 0.9, 0.8, 0.7, 0.6, 0.5])
def test_never_less_probable_than_the_beam_search(accuracy):
    pytest.importorskip("fast_ctc_decode")
    model, X = robot_walks(accuracy, 100)
    batch = [runless.potentials(model, x) for x in X]
    for potentials, theirs in zip(batch, beam_search(batch)(), strict=True):
        post = runless.Posterior(potentials)
        assert post.decode().log_prob >= post.log_prob(theirs) - 1e-9 > -float("inf")
