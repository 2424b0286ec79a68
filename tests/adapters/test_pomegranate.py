"""pomegranate 1.x against its own likelihood, marginals and best path."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import runless
from runless import InputError, UnsupportedModelError
from runless.adapters import adapter_for

pytest.importorskip("pomegranate", minversion="1.0")
torch = pytest.importorskip("torch")
hmm = pytest.importorskip("pomegranate.hmm")
gmm = pytest.importorskip("pomegranate.gmm")
dists = pytest.importorskip("pomegranate.distributions")

pytestmark = pytest.mark.filterwarnings("ignore:.*MaskedTensor")

EDGES = [[0.7, 0.2], [0.3, 0.4]]
STARTS, ENDS = [0.6, 0.4], [0.1, 0.3]


def normals(kind="diag"):
    spread = [1.0, 2.0] if kind == "diag" else [[1.0, 0.3], [0.3, 2.0]]
    return [dists.Normal([mean, mean], spread, kind) for mean in (0.0, 2.0)]


def categoricals(**options):
    rows = ([0.7, 0.2, 0.1, 0.0], [0.1, 0.3, 0.6, 0.0])
    return [dists.Categorical([row, row], **options) for row in rows]


FAMILIES = {
    "diagonal": normals,
    "full": lambda: normals("full"),
    "categorical": categoricals,
    "poisson": lambda: [dists.Poisson([rate, 1.0]) for rate in (0.5, 3.0)],
    "exponential": lambda: [dists.Exponential([scale, 1.0]) for scale in (0.5, 3.0)],
    "mixture": lambda: [gmm.GeneralMixtureModel(normals(), p) for p in ([0.9, 0.1], [0.2, 0.8])],
    "independent": lambda: [
        dists.IndependentComponents([dists.Normal([m], [1.0], "diag"), dists.Poisson([m])])
        for m in (0.5, 2.0)
    ],
}


def dense(states, **options):
    return hmm.DenseHMM(states, EDGES, STARTS, ENDS, **options)


def sparse(states):
    edges = [(a, b, EDGES[i][j]) for i, a in enumerate(states) for j, b in enumerate(states)]
    return hmm.SparseHMM(states, edges, STARTS, ENDS)


@pytest.fixture
def X(rng):
    return torch.tensor(rng.integers(3, size=(3, 12, 2)))


@pytest.fixture
def agrees(textbook):
    def check(model, X, priors=None):
        adapter = adapter_for(model, priors=priors)
        solved = [textbook(item) for item in adapter.read(X)]
        host_paths = adapter.host_paths(X)
        likelihoods = model.log_probability(X, priors=priors)
        assert_allclose([s.log_partition for s in solved], likelihoods, rtol=1e-5)
        marginals = model.predict_proba(X, priors=priors)
        assert_allclose([s.marginals for s in solved], marginals, rtol=0, atol=1e-4)
        for s, path in zip(solved, model.viterbi(X, priors=priors).tolist(), strict=True):
            assert_allclose(s.score(path), s.best_score, rtol=1e-6)
        assert [list(path) for path in host_paths] == model.predict(X, priors=priors).tolist()

    return check


@pytest.mark.parametrize("build", [dense, sparse])
@pytest.mark.parametrize("family", FAMILIES)
def test_each_distribution_agrees_with_the_host(agrees, X, build, family):
    agrees(build(FAMILIES[family]()), X if family == "categorical" else X.float())


@pytest.mark.parametrize("build", [dense, sparse])
def test_fitted_models_agree(agrees, rng, build):
    X = torch.tensor(rng.normal(size=(8, 12, 2)) + 2 * (np.arange(12) > 5)[:, None]).float()
    model = build(normals())
    model.max_iter = 3
    agrees(model.fit(X), X)
    agrees(pickle.loads(pickle.dumps(model)), X)


def test_a_model_fitted_from_nothing_agrees(agrees, rng):
    X = torch.tensor(rng.normal(size=(8, 12, 2))).float()
    agrees(hmm.DenseHMM([dists.Normal(), dists.Normal()], max_iter=2, random_state=0).fit(X), X)


def test_double_precision_is_kept(textbook, X):
    model = copy.deepcopy(dense(normals())).double()
    found = [textbook(item).log_partition for item in adapter_for(model).read(X)]
    assert_allclose(found, model.log_probability(X.double()), rtol=1e-13)


def edge_by_edge():
    model, (a, b) = hmm.SparseHMM(), normals()
    model.add_distributions([a, b])
    for edge in [(model.start, a, 1.0), (a, a, 0.5), (a, b, 0.5), (b, b, 0.7), (b, model.end, 0.3)]:
        model.add_edge(*edge)
    return model


@pytest.mark.parametrize(
    "build", [lambda: hmm.DenseHMM(normals()), lambda: hmm.DenseHMM(normals(), EDGES), edge_by_edge]
)
def test_a_lazy_model_is_read_without_being_changed(agrees, X, build):
    model = build()
    before = set(model.state_dict())
    adapter_for(model).read(X)
    adapter_for(model).host_paths(X)
    assert not model._initialized
    assert set(model.state_dict()) == before
    assert isinstance(model.distributions, list)
    agrees(model, X.float())


def test_pending_training_statistics_survive(X):
    model = hmm.DenseHMM(normals())
    model.distributions[0].summarize(X[0].float())
    adapter_for(model).read(X)
    assert model.distributions[0]._w_sum.tolist() == [12, 12]


def test_duplicate_sparse_edges_add_up(textbook, X):
    a, b = states = normals()
    edges = [(a, a, 0.3), (a, a, 0.2), (a, b, 0.4), (b, b, 0.7)]
    model = hmm.SparseHMM(states, edges, STARTS, ENDS)
    items = adapter_for(model).read(X)
    assert_allclose(np.exp(items[0].transition), [[0.5, 0.4], [0, 0.7]], rtol=1e-6)
    found = [textbook(item).log_partition for item in items]
    assert_allclose(found, model.log_probability(X.float()), rtol=1e-5)


def test_a_case_that_the_hosts_forward_pass_gets_wrong(textbook):
    states = [dists.Normal([mean], [1.0], "diag") for mean in (0.0, 20.0)]
    model = hmm.DenseHMM(states, [[0.5, 0.5], [0.0, 1.0]], [1.0, 0.0], [1.0, 1.0])
    potentials = adapter_for(model).read_one([0.0, 20, 0, 0, 0])
    expected = -200 - 2.5 * np.log(2 * np.pi) + 4 * np.log(0.5)
    assert_allclose(textbook(potentials).log_partition, expected, rtol=1e-6)


def test_priors(agrees, X, rng):
    priors = torch.tensor(rng.dirichlet([1, 1], size=(3, 12))).float()
    priors[0, 3] = torch.tensor([0.0, 1.0])
    model = dense(normals())
    agrees(model, X.float(), priors)

    expected = adapter_for(model, priors=priors).read(X)
    ragged = adapter_for(model, priors=[priors[0, :5], priors[1]])
    pieces = pickle.loads(pickle.dumps(ragged.split([X[0, :5], X[1]])))
    for adapter in (ragged, adapter_for(model)):
        assert_allclose(adapter.read(pieces[1:])[0].emission, expected[1].emission, rtol=1e-6)
    joined = adapter_for(model, priors=priors.reshape(36, 2)).read(X.reshape(36, 2), [12, 24])
    assert_allclose(joined[0].emission, expected[0].emission, rtol=1e-6)


@pytest.mark.parametrize(
    ("row", "cause"), [([0.5, 0.6], "add up to 1.1"), ([2, -1], "-1"), ([np.nan, 1], "nan")]
)
def test_bad_priors_are_named(X, row, cause):
    priors = np.full((3, 12, 2), 0.5)
    priors[1, 7] = row
    with pytest.raises(InputError, match=f"sequence 1, frame 7: .*{cause}"):
        adapter_for(dense(normals()), priors=priors).read(X)


def test_priors_of_the_wrong_shape_are_refused(X):
    for shape, cause in (((2, 12, 2), "2 of 3 sequences"), ((3, 11, 2), r"must be \(12, 2\)")):
        with pytest.raises(InputError, match=cause):
            adapter_for(dense(normals()), priors=np.full(shape, 0.5)).read(X)


@pytest.mark.parametrize("family", [name for name in FAMILIES if name != "full"])
def test_masked_tensors(agrees, X, rng, family):
    observed = torch.tensor(rng.random(X.shape) < 0.6)
    observed[0, 2] = False
    data = X if family == "categorical" else X.float()
    agrees(dense(FAMILIES[family]()), torch.masked.MaskedTensor(data, observed))


def test_part_of_a_frame_under_a_full_covariance_is_scored_by_the_marginal(X):
    model, observed = dense(normals("full")), torch.ones(X.shape, dtype=torch.bool)
    observed[1, 2] = observed[1, 5, 0] = False
    gaps = X.double().masked_fill(~observed, np.nan)
    marginals = [
        stats.norm.logpdf(X[1, 5, 1], node.means[1].item(), node.covs[1, 1].item() ** 0.5)
        for node in model.distributions
    ]
    for given, missing in (
        (torch.masked.MaskedTensor(X.float(), observed), "raise"),
        (gaps, "skip"),
    ):
        emission = adapter_for(model, missing=missing).read(given)[1].emission
        assert not emission[2].any()
        assert_allclose(emission[5], marginals, rtol=1e-5)
        assert_allclose(emission[6], adapter_for(model).read(X)[1].emission[6], rtol=1e-5)


@pytest.mark.parametrize("kind", [torch.int64, torch.float32])
def test_symbols_beside_counts_under_a_mask(kind):
    probabilities, rates = [[0.8, 0.2], [0.3, 0.7]], [1.0, 4.0]
    model = dense(
        [
            dists.IndependentComponents([dists.Categorical([row]), dists.Poisson([rate])])
            for row, rate in zip(probabilities, rates, strict=True)
        ]
    )
    values = torch.tensor([[[0, 2], [1, 5], [1, 3]]], dtype=kind)
    observed = torch.tensor([[[True, True], [True, False], [False, True]]])
    symbols, counts = np.log(probabilities).T, stats.poisson.logpmf([[2], [3]], rates)
    (found,) = adapter_for(model).read(torch.masked.MaskedTensor(values, observed))
    assert_allclose(found.emission, [symbols[0] + counts[0], symbols[1], counts[1]], rtol=1e-5)
    assert_allclose(adapter_for(model).read(values)[0].emission[0], found.emission[0], rtol=1e-5)


def test_a_mask_that_the_host_cannot_take_is_an_input_error():
    model = dense([dists.Uniform([0.0, 0.0], [high, high]) for high in (1.0, 2.0)])
    x = np.ma.array([[0.5, 0.5], [0.5, 0.5]], mask=[[0, 0], [0, 1]])
    (error,) = adapter_for(model).read(x, errors="collect")
    assert (type(error), error.frame) == (InputError, 1)


@pytest.mark.parametrize(
    ("owner", "name"), [("model", "_edge_idx_ends"), ("distribution", "_initialized")]
)
def test_a_version_without_a_private_name_is_told_the_tested_one(owner, name):
    model = sparse(normals())
    delattr(model if owner == "model" else model.distributions[0], name)
    with pytest.raises(UnsupportedModelError, match=rf"{name}.*tested with pomegranate 1\.1\.2"):
        adapter_for(model)


def test_ragged_batches_with_a_single_frame(textbook, X):
    model = dense(normals())
    ragged = [X[0, :5].float(), X[1, :1].float(), X[2].float()]
    solved = [textbook(item) for item in adapter_for(model).read(ragged)]
    expected = [model.log_probability(x[None]).item() for x in ragged]
    assert_allclose([s.log_partition for s in solved], expected, rtol=1e-5)
    paths = adapter_for(model).host_paths(ragged)
    assert paths == [tuple(s.marginals.argmax(axis=1)) for s in solved]


@pytest.mark.parametrize("symbol", [-1, 4, 0.5])
def test_bad_symbols_are_named_even_if_the_host_does_not_check(X, symbol):
    X = X.double()
    X[2, 6, 1] = symbol
    with pytest.raises(InputError, match=r"sequence 2, frame 6: column 1 is .*from 0 to 3"):
        adapter_for(dense(categoricals(check_data=False), check_data=False)).read(X)


@pytest.mark.parametrize("family", ["poisson", "exponential", "independent"])
def test_negative_values_are_named(X, family):
    X[1, 3, 1] = -1
    with pytest.raises(InputError, match="sequence 1, frame 3: column 1 is -1"):
        adapter_for(dense(FAMILIES[family]())).read(X)


def test_the_frame_that_the_host_refuses_is_found():
    model = dense([dists.Bernoulli([0.2]), dists.Bernoulli([0.9])])
    x = np.array([0, 1, np.nan, 1, 1, 2, 0, 2])
    with pytest.raises(InputError, match="sequence 0, frame 5: the model cannot score"):
        adapter_for(model, missing="skip").read(x)


def test_a_symbol_of_probability_zero_names_its_frame(X):
    X[1, 4, 0] = 3
    with pytest.raises(runless.ImpossibleSequenceError, match="sequence 1, frame 4"):
        runless.decode(dense(categoricals()), X)


def test_a_poisson_rate_of_zero():
    model = dense([dists.Poisson([0.0, 1.0]), dists.Poisson([2.0, 1.0])])
    emission = adapter_for(model).read_one([[0, 2], [1, 0]]).emission
    assert_allclose(emission[:, 0], [-1 - np.log(2), -np.inf], rtol=1e-6)


def test_unusable_models_are_refused():
    a, b = states = normals()
    with_nan = dense(normals())
    with_nan.edges[1, 0] = np.nan
    for model, cause in [
        (hmm.DenseHMM(), "not fitted"),
        (hmm.DenseHMM([dists.Normal(), dists.Normal()]), "not fitted"),
        (hmm.SparseHMM(normals()), "no edges"),
        (hmm.SparseHMM(states, [(a, b, 1.0), (b, a, 1.0)]), "needs ends="),
        (with_nan, r"edges\[1, 0\] is NaN"),
    ]:
        with pytest.raises(InputError, match=cause):
            adapter_for(model)
