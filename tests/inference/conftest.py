import functools

import pytest
from enumeration import MODES, random_case

from runless import cyx

N_SEEDS = 25


@pytest.fixture(params=cyx.vector_paths())
def vector_path(request):
    before = cyx.vector_path()
    cyx.set_vector_path(request.param)
    yield request.param
    cyx.set_vector_path(before)


@pytest.fixture
def blocks_everywhere(monkeypatch):
    """Sticky and absent transitions use rank-one blocks, however few the states."""
    monkeypatch.setattr("runless.inference.chain._moves.FEW_STATES", 0)
    monkeypatch.setattr("runless.inference.chain._moves._ARCS_PER_PORT", 0)


@functools.cache
def _cases(mode, spread, structure="dense"):
    seeds = range(N_SEEDS) if structure == "dense" else range(2, 8)
    return [random_case(seed, mode, spread, structure) for seed in seeds]


# Mild scores stay on scaled weights, middling ones may underflow, and extreme ones need logarithms.
@pytest.fixture(
    params=[
        *((mode, spread) for mode in MODES for spread in (1.5, 60, 3e4)),
        *((mode, spread, "sticky") for mode in MODES for spread in (1.5, 300)),
    ],
    ids=str,
)
def cases(request, vector_path):
    if "sticky" in request.param:
        request.getfixturevalue("blocks_everywhere")
    return _cases(*request.param)
