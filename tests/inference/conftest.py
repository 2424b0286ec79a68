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


@functools.cache
def _cases(mode, spread):
    return [random_case(seed, mode, spread) for seed in range(N_SEEDS)]


# Mild scores stay on scaled weights, middling ones strain them, and extreme ones need logarithms.
@pytest.fixture(params=[(mode, spread) for mode in MODES for spread in (1.5, 60, 3e4)], ids=str)
def cases(request, vector_path):
    return _cases(*request.param)
