"""pytorch-crf against its own likelihood, gradients and best path."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from runless import InputError
from runless.adapters import adapter_for

torchcrf = pytest.importorskip("torchcrf")
torch = pytest.importorskip("torch")

LENGTHS = [6, 1, 4]


@pytest.fixture(params=[False, True], ids=["time first", "batch first"])
def crf(request, rng):
    model = torchcrf.CRF(4, batch_first=request.param).double()
    for parameter in model.parameters():
        parameter.data = torch.tensor(rng.normal(size=parameter.shape))
    return model


@pytest.fixture
def emissions(rng):
    return torch.tensor(rng.normal(size=(6, 3, 4)), requires_grad=True)


@pytest.fixture
def mask():
    return torch.arange(6)[:, None] < torch.tensor(LENGTHS)


def laid_out(crf, time_first):
    return time_first.transpose(0, 1) if crf.batch_first else time_first


def test_agrees_with_the_host(textbook, crf, emissions, mask, rng):
    X, flags = laid_out(crf, emissions), laid_out(crf, mask)
    adapter = adapter_for(crf, mask=flags)
    solved = [textbook(item) for item in adapter.read(X)]
    tags = torch.tensor(rng.integers(4, size=(6, 3)))
    likelihoods = crf(X, laid_out(crf, tags), flags, reduction="none").tolist()
    (marginals,) = torch.autograd.grad(crf._compute_normalizer(emissions, mask).sum(), emissions)
    paths = crf.decode(X, flags)
    for b, (s, length) in enumerate(zip(solved, LENGTHS, strict=True)):
        log_prob = s.score(tags[:length, b].tolist()) - s.log_partition
        assert_allclose(log_prob, likelihoods[b], rtol=1e-12)
        assert_allclose(s.marginals, marginals[:length, b], rtol=0, atol=1e-12)
        assert_allclose(s.score(paths[b]), s.best_score, rtol=1e-12)
    assert adapter.host_paths(X) == [tuple(path) for path in paths]


def test_every_way_to_give_the_lengths(crf, emissions, mask):
    expected = [emissions[:length, b].tolist() for b, length in enumerate(LENGTHS)]
    padded = laid_out(crf, emissions.masked_fill(~mask[..., None], np.nan))
    pieces = pickle.loads(pickle.dumps(adapter_for(crf, mask=laid_out(crf, mask)).split(padded)))
    readings = [
        adapter_for(crf).read(padded, torch.tensor(LENGTHS)),
        adapter_for(crf).read([torch.tensor(x, dtype=torch.float64) for x in expected]),
        adapter_for(crf).read(pieces),
        *[
            adapter_for(crf, mask=laid_out(crf, mask).to(kind)).read(padded)
            for kind in (torch.uint8, torch.int64, torch.float32)
        ],
    ]
    for items in readings:
        assert [item.emission.tolist() for item in items] == expected


def test_one_sequence_with_or_without_its_batch_axis(crf, emissions, mask):
    expected = emissions[:4, 2].tolist()
    alone = adapter_for(crf, mask=mask[:, 2]).read_one(emissions[:, 2])
    batched = adapter_for(crf).read_one(laid_out(crf, emissions[:4, 2:]))
    assert alone.emission.tolist() == batched.emission.tolist() == expected


@pytest.mark.parametrize("frame", [0, 2])
def test_the_frames_that_a_mask_with_a_hole_keeps_are_the_sequence(crf, emissions, mask, frame):
    mask[frame, 2] = False
    adapter = adapter_for(crf, mask=laid_out(crf, mask))
    kept = emissions[mask[:, 2], 2]
    assert adapter.read(laid_out(crf, emissions))[2].emission.tolist() == kept.tolist()
    (expected,) = crf.decode(laid_out(crf, kept[:, None]))
    assert adapter.host_paths(laid_out(crf, emissions))[2] == tuple(expected)


def test_a_mask_of_the_wrong_shape_or_values_is_refused(crf, emissions, mask):
    for flags, cause in ((mask.T, "one flag a frame"), (2 * mask, "only 0 and 1")):
        with pytest.raises(InputError, match=cause):
            adapter_for(crf, mask=laid_out(crf, flags)).read(laid_out(crf, emissions))


def test_bfloat16_and_forbidden_moves(crf, emissions):
    crf, emissions = crf.bfloat16(), emissions.detach().bfloat16()
    crf.transitions.data[0, 0] = emissions[1, 0, 2] = -np.inf
    potentials = adapter_for(crf).read_one(emissions[:, 0])
    assert potentials.transition.tolist() == crf.transitions.tolist()
    assert potentials.emission.tolist() == emissions[:, 0].tolist()


def test_diverged_weights_are_refused(crf):
    crf.transitions.data[1, 2] = np.nan
    with pytest.raises(InputError, match=r"transition\[1, 2\] is nan"):
        adapter_for(crf)
