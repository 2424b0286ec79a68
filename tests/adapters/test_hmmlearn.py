"""Each hmmlearn model class against its own likelihood, marginals and best path."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats

import runless
from runless import InputError
from runless.adapters import adapter_for

hmm = pytest.importorskip("hmmlearn.hmm")
vhmm = pytest.importorskip("hmmlearn.vhmm")
base = pytest.importorskip("hmmlearn.base")

LENGTHS = [50, 1, 69]
COVARIANCES = ["diag", "spherical", "full", "tied"]


class Exponential(base.BaseHMM):
    def _compute_likelihood(self, X):
        return self.rates * np.exp(-self.rates * X)


class Autoregressive(base.BaseHMM):
    def _compute_log_likelihood(self, X):
        previous = np.vstack([[0.0], X[:-1]])
        return -0.5 * (X - self.slopes * previous) ** 2


class Tempered(hmm.GaussianHMM):
    def _compute_log_likelihood(self, X):
        return 0.5 * super()._compute_log_likelihood(X)


def observations(kind, rng):
    state = np.repeat(rng.integers(3, size=12), 10)[:, None]
    return {
        "real": lambda: 2.0 * state + rng.normal(size=(120, 2)),
        "symbols": lambda: state + rng.integers(2, size=(120, 1)),
        "counts": lambda: rng.poisson(1 + 3 * state, size=(120, 2)),
        "trials": lambda: rng.multinomial(5, np.eye(3)[state[:, 0]] * 0.7 + 0.1),
    }[kind]()


def by_hand(model, **parameters):
    model.startprob_ = [0.6, 0.4]
    model.transmat_ = [[0.9, 0.1], [0.3, 0.7]]
    for name, value in parameters.items():
        setattr(model, name, value)
    return model


def gaussian():
    return by_hand(hmm.GaussianHMM(2), means_=[[0, 0], [2, 1]], covars_=[[1, 2], [1, 1]])


@pytest.fixture
def agrees(textbook):
    def check(model, X, lengths):
        adapter = adapter_for(model)
        solved = [textbook(item) for item in adapter.read(X, lengths)]
        paths = adapter.host_paths(X, lengths)
        best_score, path = model.decode(X, lengths, algorithm="viterbi")
        assert_allclose(sum(s.log_partition for s in solved), model.score(X, lengths), rtol=1e-11)
        marginals = np.vstack([s.marginals for s in solved])
        assert_allclose(marginals, model.predict_proba(X, lengths), rtol=0, atol=1e-9)
        assert_allclose(sum(s.best_score for s in solved), best_score, rtol=1e-11)
        assert np.concatenate(paths).tolist() == path.tolist()

    return check


@pytest.mark.parametrize("implementation", ["log", "scaling"])
@pytest.mark.parametrize(
    ("kind", "options", "data"),
    [
        *[(hmm.GaussianHMM, {"covariance_type": c}, "real") for c in COVARIANCES],
        *[(hmm.GMMHMM, {"covariance_type": c, "n_mix": 2}, "real") for c in COVARIANCES],
        *[(vhmm.VariationalGaussianHMM, {"covariance_type": c}, "real") for c in COVARIANCES],
        (Tempered, {}, "real"),
        (hmm.CategoricalHMM, {}, "symbols"),
        (vhmm.VariationalCategoricalHMM, {}, "symbols"),
        (hmm.PoissonHMM, {}, "counts"),
        (hmm.MultinomialHMM, {"n_trials": 5}, "trials"),
    ],
)
def test_fitted_models_agree_with_the_host(agrees, rng, kind, options, data, implementation):
    X = observations(data, rng)
    model = kind(3, n_iter=3, random_state=0, implementation=implementation, **options)
    model.fit(X, [60, 60])
    agrees(model, X, LENGTHS)


def test_a_pickled_model_agrees(agrees, rng):
    agrees(pickle.loads(pickle.dumps(gaussian())), observations("real", rng), LENGTHS)


def test_a_subclass_that_defines_only_the_likelihood(agrees, rng):
    model = by_hand(Exponential(2), rates=np.array([0.5, 3.0]))
    agrees(model, rng.exponential(size=(120, 1)), LENGTHS)


def test_a_subclass_that_looks_back_never_sees_the_previous_sequence(agrees, rng):
    model = by_hand(Autoregressive(2), slopes=np.array([0.9, -0.9]))
    agrees(model, 3 * rng.normal(size=(120, 1)), LENGTHS)


def test_an_emission_method_set_on_the_instance_is_used(agrees, rng):
    model = gaussian()
    model._compute_log_likelihood = lambda X: -np.abs(X)
    agrees(model, observations("real", rng), LENGTHS)


def test_a_subclass_that_returns_its_input_leaves_it_writeable(rng):
    model, X = by_hand(base.BaseHMM(2)), rng.normal(size=(5, 2))
    model._compute_log_likelihood = lambda X: X
    assert not np.shares_memory(adapter_for(model).read_one(X).emission, X)
    assert X.flags.writeable


def test_a_subclass_that_returns_the_wrong_shape_is_refused():
    model = by_hand(Autoregressive(2), slopes=np.ones(3))
    with pytest.raises(InputError, match=r"scores of shape \(4, 3\)"):
        adapter_for(model).read_one(np.ones((4, 1)))


@pytest.mark.parametrize("covariance", ["diag", "full"])
@pytest.mark.parametrize("n_features", [1, 5, 20])
def test_gaussians_far_from_the_origin_do_not_cancel(rng, covariance, n_features):
    roots = rng.normal(size=(2, n_features, 2 * n_features))
    full = roots @ roots.transpose(0, 2, 1)
    model = by_hand(
        hmm.GaussianHMM(2, covariance),
        means_=1e9 + rng.normal(size=(2, n_features)),
        covars_=full if covariance == "full" else full.diagonal(axis1=1, axis2=2),
    )
    X = 1e9 + rng.normal(size=(30, n_features))
    emission = adapter_for(model).read_one(X).emission
    assert_allclose(emission, model._compute_log_likelihood(X), rtol=1e-11)


def test_a_singular_covariance_gets_the_hosts_repair(agrees, rng):
    model = by_hand(hmm.GaussianHMM(2, "full"), means_=np.zeros((2, 2)))
    model._covars_ = np.array([np.ones((2, 2)), np.eye(2)])
    agrees(model, np.repeat(rng.normal(size=(120, 1)), 2, axis=1), LENGTHS)


def test_long_input_is_scored_in_blocks_without_seams(rng):
    model = by_hand(hmm.PoissonHMM(2), lambdas_=np.array([[1.0], [4.0]]))
    X = rng.poisson(2, size=(40_000, 1))
    emission = adapter_for(model).read_one(X).emission
    assert_allclose(emission, model._compute_log_likelihood(X), rtol=1e-14)


def test_an_outlier_that_underflows_the_host_is_scored(textbook):
    model, X = gaussian(), np.array([[0.0, 0], [100, 0], [2, 1]])
    expected = model.score(X)
    model.implementation = "scaling"
    assert_allclose(textbook(adapter_for(model).read_one(X)).log_partition, expected, rtol=1e-12)


def test_the_model_is_not_changed(rng):
    model, X = gaussian(), observations("real", rng)
    before = pickle.dumps(model)
    adapter = adapter_for(model)
    adapter.read(X, LENGTHS)
    adapter.host_paths(X, LENGTHS)
    assert pickle.dumps(model) == before


def test_a_refitted_model_is_read_afresh(agrees, rng):
    X, model = observations("real", rng), hmm.GaussianHMM(3, n_iter=2, random_state=0)
    agrees(model.fit(X), X, LENGTHS)
    model.means_ += 1
    agrees(model, X, LENGTHS)


def test_a_zero_row_left_by_fit_decodes_with_a_warning(rng):
    X = np.vstack([rng.normal(size=(60, 1)), [[1000.0]]])
    model = hmm.GaussianHMM(2, n_iter=5, random_state=0).fit(X)
    (dead_end,) = np.flatnonzero(model.transmat_.sum(axis=1) == 0)
    with pytest.warns(UserWarning, match=f"nothing leaves state {dead_end}"):
        (decoding,) = runless.decode(model, X)
    assert decoding.sequence == (1 - dead_end, dead_end)
    with pytest.warns(UserWarning, match="nothing leaves state '[ab]'"):
        (path,) = adapter_for(model, states="ab").host_paths(X)
    assert runless.compress(path) == ("ab"[1 - dead_end], "ab"[dead_end])


def categorical():
    return by_hand(hmm.CategoricalHMM(2), emissionprob_=[[0.7, 0.3, 0], [0.2, 0.8, 0]])


def poisson():
    return by_hand(hmm.PoissonHMM(2), lambdas_=[[1, 2], [3, 4]])


def multinomial():
    return by_hand(hmm.MultinomialHMM(2, n_trials=2), emissionprob_=[[0.5, 0.5], [0.1, 0.9]])


def mixture():
    parameters = {"means_": np.zeros((2, 1, 2)), "covars_": np.ones((2, 1, 2))}
    return by_hand(hmm.GMMHMM(2), weights_=[[1], [1]], **parameters)


def tempered():
    return by_hand(Tempered(2), means_=np.eye(2), covars_=np.ones((2, 2)))


@pytest.mark.parametrize(
    ("make", "x", "cause", "frame"),
    [
        (gaussian, [[0], [1]], "1 features a frame, but the model takes 2", None),
        (mixture, [[0], [1]], "1 features a frame, but the model takes 2", None),
        (poisson, [[0], [1]], "1 features a frame, but the model takes 2", None),
        (tempered, [[0], [1]], "1 features a frame, but the model takes 2", None),
        (categorical, [[0, 1, 1]], r"shape \(frames, 1\)", None),
        (categorical, [[0], [-1]], "-1; a symbol must be a whole number from 0 to 2", 1),
        (categorical, [[0], [1], [3]], "3; a symbol", 2),
        (categorical, [[0.5]], "0.5; a symbol", 0),
        (poisson, [[1, 1], [1, 1.5]], "column 1 is 1.5; a count", 1),
        (multinomial, [[1, 1], [3, -1]], "column 1 is -1; a count", 1),
    ],
)
def test_input_that_the_host_misreads_is_refused(make, x, cause, frame):
    good = np.ones((3, 1 if make is categorical else 2), dtype=int)
    with pytest.raises(InputError, match=cause) as caught:
        adapter_for(make()).read([good, x])
    assert (caught.value.sequence, caught.value.frame) == (1, frame)


def test_an_impossible_symbol_names_its_frame():
    with pytest.raises(runless.ImpossibleSequenceError) as caught:
        runless.decode(categorical(), [[0], [1], [0], [2], [1]], [2, 3])
    assert (caught.value.sequence, caught.value.frame) == (1, 1)


def test_missing_symbols_are_summed_out(textbook):
    model = categorical()
    potentials = adapter_for(model, missing="skip").read_one([[0], [np.nan], [1]])
    expected = np.logaddexp(model.score([[0], [0], [1]]), model.score([[0], [1], [1]]))
    assert_allclose(textbook(potentials).log_partition, expected, rtol=1e-13)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (hmm.GaussianHMM(2), "not fitted: it has no startprob_"),
        (vhmm.VariationalGaussianHMM(2), "not fitted"),
        (by_hand(hmm.GaussianHMM(2)), "not fitted.*means_"),
        (by_hand(hmm.GaussianHMM(2), means_=np.eye(2)), "not fitted.*covars_"),
        (by_hand(hmm.CategoricalHMM(2)), "not fitted.*emissionprob_"),
        (by_hand(hmm.GaussianHMM(3)), r"startprob_ has shape \(2,\)"),
        (by_hand(gaussian(), startprob_=[np.nan, 1]), "startprob_ holds nan"),
        (by_hand(gaussian(), transmat_=[[1.5, -0.5], [0, 1]]), "transmat_ holds -0.5"),
        (by_hand(gaussian(), transmat_=[[0.5, 0.2], [0, 1]]), "must sum to 1"),
        (by_hand(gaussian(), covars_=np.ones((2, 3))), "covariances have shape"),
        (by_hand(gaussian(), means_=np.ones((3, 2))), "one row a state"),
        (by_hand(gaussian(), means_=[[0, 0], [np.nan, 0]]), "state 1 a log-score of nan"),
    ],
)
def test_unusable_models_are_refused(model, cause):
    with pytest.raises(InputError, match=cause):
        adapter_for(model).read(np.zeros((3, 2)))


@pytest.mark.parametrize("name", ["startprob_", "transmat_", "means_", "_covars_"])
def test_a_parameter_edited_in_place_is_seen(name, rng):
    X = rng.normal(size=(60, 2))
    model = hmm.GaussianHMM(3, random_state=0).fit(X)
    before = runless.posterior(model, X).log_partition
    getattr(model, name)[:] = np.roll(getattr(model, name), 1, axis=0)
    after = runless.posterior(model, X).log_partition
    assert after == pytest.approx(model.score(X), abs=1e-9)
    assert after != pytest.approx(before, abs=1e-6)


def test_the_hosts_algorithm_holds_beside_a_missing_frame(rng):
    model, X = gaussian(), 0.7 * rng.normal(size=(200, 2)) + [1, 0.5]
    model.algorithm = "map"
    gap = np.vstack([X, [[np.nan, np.nan]]])  # An unobserved last frame changes no marginal.
    whole, gapped = adapter_for(model, missing="skip").host_paths([X, gap])
    assert list(whole) == list(gapped[:-1]) == model.predict(X).tolist()
    assert list(whole) != model.decode(X, algorithm="viterbi")[1].tolist()


@pytest.mark.parametrize("implementation", ["log", "scaling"])
def test_an_override_of_the_likelihood_counts_where_the_host_calls_it(rng, implementation):
    class Floored(hmm.GaussianHMM):
        def _compute_likelihood(self, X):
            return 0.1 + super()._compute_likelihood(X)

    model = by_hand(Floored(2), means_=np.eye(2), covars_=np.ones((2, 2)))
    model.implementation, X = implementation, rng.normal(size=(9, 2))
    assert runless.posterior(model, X).log_partition == pytest.approx(model.score(X), abs=1e-9)


def test_own_emissions_may_take_another_width(rng):
    class WithSquares(hmm.GaussianHMM):
        def _compute_log_likelihood(self, X):
            return super()._compute_log_likelihood(np.hstack([X, X**2]))

    patched, X = gaussian(), rng.normal(size=(9, 1))
    patched._compute_log_likelihood = lambda X: -np.abs(X - [0, 1])
    for model in (patched, by_hand(WithSquares(2), means_=np.eye(2), covars_=np.ones((2, 2)))):
        assert runless.posterior(model, X).log_partition == pytest.approx(model.score(X), abs=1e-9)


@pytest.mark.parametrize("covariance", COVARIANCES)
@pytest.mark.parametrize("kind", [hmm.GaussianHMM, hmm.GMMHMM])
def test_a_missing_feature_is_integrated_out(rng, kind, covariance):
    options = {"n_mix": 2} if kind is hmm.GMMHMM else {}
    model = kind(2, covariance_type=covariance, n_iter=2, random_state=0, **options)
    model.fit(observations("real", rng))
    grid = np.linspace(-20, 25, 3000)
    x = [[np.nan, 4.0], [1.0, 2.0], [0.5, np.nan]]
    densities = [
        np.exp(model._compute_log_likelihood(np.where(np.isnan(row), grid[:, None], row)))
        for row in x
    ]
    step = grid[1] - grid[0]
    expected = [densities[0].sum(0) * step, densities[1][0], densities[2].sum(0) * step]
    emission = runless.potentials(model, x, missing="skip").emission
    assert_allclose(emission, np.log(expected), rtol=1e-8)


def test_a_missing_count_is_summed_out_where_the_model_can_say():
    emission = runless.potentials(poisson(), [[np.nan, 3]], missing="skip").emission
    assert_allclose(emission, [stats.poisson.logpmf(3, [2, 4])], rtol=1e-12)
    with pytest.raises(InputError, match="frame 0: column 0 is NaN; this model cannot score part"):
        runless.potentials(multinomial(), [[np.nan, 1]], missing="skip")


def test_a_sparse_transmat_holds_probabilities(rng):
    model, X = by_hand(gaussian(), transmat_=[[0.9, 0.1], [0, 1]]), rng.normal(size=(9, 2))
    expected, path = model.score(X), model.predict(X)
    model.transmat_ = sparse.csr_matrix(model.transmat_)
    assert runless.posterior(model, X).log_partition == pytest.approx(expected, abs=1e-9)
    assert adapter_for(model).host_paths(X) == [tuple(path)]
    model.transmat_.data[0] = 0.5
    with pytest.raises(InputError, match=r"row 0 sums to 0\.6"):
        adapter_for(model)


def test_a_sparse_transmat_is_never_made_dense():
    n_states = 2**18
    model = hmm.GaussianHMM(n_states)
    model.startprob_ = np.full(n_states, 1 / n_states)
    model.transmat_ = sparse.eye(n_states, format="csr")
    model.means_, model.covars_ = np.arange(float(n_states))[:, None], np.ones((n_states, 1))
    assert runless.potentials(model, [[5.0]]).emission.argmax() == 5


def test_a_multinomial_hmm_from_before_the_renaming_is_told_its_new_name():
    model = multinomial()
    del model.n_trials
    with pytest.raises(InputError, match="CategoricalHMM"):
        adapter_for(model)


@pytest.mark.parametrize("name", ["_check", "_compute_log_likelihood"])
def test_a_version_without_a_private_name_is_told_the_tested_ones(monkeypatch, name):
    for kind in hmm.GaussianHMM.__mro__:
        if name in vars(kind):
            monkeypatch.delattr(kind, name)
    with pytest.raises(runless.UnsupportedModelError, match=rf"{name}.*hmmlearn 0\.3\.0 to 0\.3"):
        adapter_for(gaussian())
