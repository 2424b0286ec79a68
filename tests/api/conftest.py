import numpy as np
import pytest
from enumeration import sticky_chain

from runless import FrameModel, compress, sticky_transition


@pytest.fixture
def model():
    return FrameModel(sticky_transition(3, 0.9), states="abc", scores="logits")


@pytest.fixture(scope="session")
def labelled():
    """Overconfident logits of 24 sequences, their frame labels and their orders."""
    drawn = [sticky_chain(50 + seed, 3, dwell=10, seed=seed) for seed in range(24)]
    frames = [np.array(list("abc"))[path].tolist() for _, path in drawn]
    return [4 * true.emission for true, _ in drawn], frames, list(map(compress, frames))


@pytest.fixture(scope="module")
def client():
    """A real cluster of worker processes, on loopback."""
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client
