"""pomegranate 0.14 against its own likelihood and marginals."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose

import runless
from runless import InputError
from runless.adapters import adapter_for

pom = pytest.importorskip("pomegranate")
if not hasattr(pom, "HiddenMarkovModel"):
    pytest.skip("pomegranate 0.14 is not installed", allow_module_level=True)


def normal(i):
    return pom.NormalDistribution(i, 1)


def letters(i):
    p = 0.2 + 0.25 * i
    return pom.DiscreteDistribution({"a": p, "c": 0.9 - p, "gt": 0.1, "never": 0})


FAMILIES = {
    "normal": (normal, lambda rng: rng.normal(size=9)),
    "poisson": (lambda i: pom.PoissonDistribution(1 + i), lambda rng: rng.poisson(2, size=9)),
    "mixture": (
        lambda i: pom.GeneralMixtureModel([normal(i), normal(-i)]),
        lambda rng: rng.normal(size=9),
    ),
    "multivariate": (
        lambda i: pom.MultivariateGaussianDistribution(np.full(2, float(i)), np.eye(2) + 0.3),
        lambda rng: rng.normal(size=(9, 2)),
    ),
    "independent": (
        lambda i: pom.IndependentComponentsDistribution([normal(i), normal(-i)]),
        lambda rng: rng.normal(size=(9, 2)),
    ),
    "discrete": (letters, lambda rng: rng.choice(["a", "c", "gt"], size=9).tolist()),
    "independent discrete": (
        lambda i: pom.IndependentComponentsDistribution([letters(i), letters(2 - i)], [1, 0.5]),
        lambda rng: rng.choice(["a", "c", "gt"], size=(9, 2)).tolist(),
    ),
}


def build(distribution, *, silent=True, end=True):
    """Three emitting states, with two silent ones that give several routes between them."""
    model = pom.HiddenMarkovModel()
    a, b, c = (
        pom.State(distribution(i), name=name, weight=weight)
        for i, (name, weight) in enumerate([("s2", 1), ("s10", 2), ("s1", 1)])
    )
    arcs = [(model.start, a, 5), (model.start, b, 2), (a, a, 6), (a, b, 2), (b, b, 5), (b, c, 3)]
    arcs += [(c, c, 4), (c, a, 1)]
    model.add_states(a, b, c)
    if silent:
        x, y = pom.State(None, name="x"), pom.State(None, name="y")
        model.add_states(x, y)
        arcs += [(model.start, x, 3), (a, x, 2), (x, y, 1), (x, b, 1), (y, a, 1), (y, c, 2)]
        arcs += [(y, model.end, 1)] * end
    for source, target, weight in arcs + [(c, model.end, 2)] * end:
        model.add_transition(source, target, weight / 10)
    model.bake()
    return model


@pytest.fixture
def agrees(textbook):
    def check(model, sequences, **options):
        adapter = adapter_for(model, **options)
        results = zip(
            sequences, adapter.read(sequences), adapter.host_paths(sequences), strict=True
        )
        for x, potentials, path in results:
            solved = textbook(potentials)
            assert_allclose(solved.log_partition, model.log_probability(x), rtol=1e-11)
            assert_allclose(solved.marginals, model.predict_proba(x), rtol=0, atol=1e-11)
            assert path == tuple(model.states[index].name for index in model.predict(x))
            assert solved.best_score >= model.viterbi(x)[0] - 1e-9

    return check


@pytest.mark.parametrize("end", [True, False])
@pytest.mark.parametrize("family", FAMILIES)
def test_silent_states_are_summed_out(agrees, rng, family, end):
    distribution, draw = FAMILIES[family]
    agrees(build(distribution, end=end), [draw(rng), draw(rng)[:1], draw(rng)[:4]])


def test_without_silent_states_the_best_path_is_the_hosts(textbook, rng):
    model, x = build(normal, silent=False), rng.normal(size=20)
    potentials = adapter_for(model).read_one(x)
    assert potentials.states == ("s1", "s10", "s2")
    assert_allclose(textbook(potentials).best_score, model.viterbi(x)[0], rtol=1e-12)


def test_a_fitted_model_and_one_from_a_matrix(agrees, rng):
    sequences = [rng.normal(size=15) + np.linspace(0, 2, 15) for _ in range(5)]
    model = build(normal)
    model.fit(sequences, max_iterations=2)
    agrees(model, sequences)
    matrix = np.array([[0.7, 0.3], [0.2, 0.8]])
    model = pom.HiddenMarkovModel.from_matrix(
        matrix, [normal(0), normal(2)], [0.5, 0.5], [0.1, 0.3]
    )
    agrees(model, sequences)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_pickled_adapter_escapes_the_hosts_renormalising(textbook, rng, family):
    distribution, draw = FAMILIES[family]
    rows, states = np.array([[0.7, 0.3], [0.2, 0.8]]), [distribution(0), distribution(2)]
    unnormalised = pom.HiddenMarkovModel.from_matrix(rows, states, [0.5, 0.5], [0.1, 0.3])
    for model in (unnormalised, build(distribution)):
        x, twin = draw(rng), pickle.loads(pickle.dumps(adapter_for(model)))
        assert_allclose(
            textbook(twin.read_one(x)).log_partition, model.log_probability(x), rtol=1e-11
        )


def test_a_long_silent_chain_does_not_underflow(textbook):
    model = pom.HiddenMarkovModel()
    first, last = pom.State(normal(0), name="first"), pom.State(normal(0), name="last")
    chain = [pom.State(None, name=f"d{i}") for i in range(50)]
    model.add_states(first, last, *chain)
    model.add_transition(model.start, first, 1)
    for source, target in zip([first, *chain], [*chain, last], strict=True):
        model.add_transition(source, target, 1e-10)
        model.add_transition(source, first, 1 - 1e-10)
    model.add_transition(last, model.end, 1)
    model.bake(merge="None")
    found = textbook(adapter_for(model).read_one([0.0, 0.0])).log_partition
    assert found < -1000
    assert_allclose(found, model.log_probability([0.0, 0.0]), rtol=1e-12)


@pytest.mark.parametrize(
    ("family", "x"),
    [
        ("normal", [0.0, np.nan, 1.0]),
        ("multivariate", [[0.0, 1.0], [np.nan, 1.0], [np.nan, np.nan]]),
        ("discrete", ["a", None, "nan", np.nan, "c"]),
    ],
)
def test_missing_values_follow_the_host_when_asked(agrees, family, x):
    model = build(FAMILIES[family][0])
    agrees(model, [x], missing="skip")
    with pytest.raises(InputError, match=r'sequence 0, frame 1: .*missing="skip"'):
        adapter_for(model).read(x)


def test_one_sequence_is_told_from_a_list():
    numbers, symbols = adapter_for(build(normal)), adapter_for(build(letters))

    def sizes(adapter, *arguments):
        pieces = pickle.loads(pickle.dumps(adapter.split(*arguments)))
        return [len(adapter.read([piece])[0].emission) for piece in pieces]

    assert sizes(numbers, [0, 1, 2]) == sizes(numbers, np.zeros((3, 1))) == [3]
    assert sizes(numbers, [[0, 1, 2], [1]]) == sizes(numbers, np.zeros(4), [3, 1]) == [3, 1]
    assert sizes(numbers, np.zeros((2, 3))) == sizes(numbers, np.zeros((2, 3, 1))) == [3, 3]
    assert sizes(symbols, "aca") == sizes(symbols, ["a", "gt", "c"]) == [3]
    assert sizes(symbols, [["a", "c"], ["gt"]]) == [2, 1]
    with pytest.raises(InputError, match="could be one sequence or a list"):
        numbers.read([[0], [1]])


@pytest.mark.parametrize("dtype", ["f4", "i2", ">f8"])
def test_any_kind_of_array(dtype):
    adapter, x = adapter_for(build(FAMILIES["multivariate"][0])), np.arange(12.0).reshape(6, 2)
    given = np.asfortranarray(x.astype(dtype))
    given.flags.writeable = False
    assert adapter.read_one(given).emission.tolist() == adapter.read_one(x).emission.tolist()


def test_threads_can_share_a_model_and_leave_it_unchanged(rng):
    model, sequences = build(normal), list(rng.normal(size=(40, 30)))
    before = model.to_json()
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda x: runless.decode(model, x)[0].sequence, sequences))
    assert found == [decoding.sequence for decoding in runless.decode(model, sequences)]
    assert model.to_json() == before


@pytest.mark.parametrize(
    ("family", "x", "cause"),
    [
        ("discrete", ["a", "z"], "frame 1: 'z' is not a symbol"),
        ("discrete", [], "empty"),
        ("normal", [0.0, np.inf], "frame 1: the value is inf"),
        ("normal", ["a", "b"], "real numbers"),
        ("multivariate", [[0.0], [1.0]], "the model takes 2"),
    ],
)
def test_input_for_which_the_host_prints_an_error_and_returns_zero(rng, family, x, cause):
    distribution, draw = FAMILIES[family]
    with pytest.raises(InputError, match=f"sequence 1.*{cause}"):
        adapter_for(build(distribution)).read([draw(rng), x])


def test_an_impossible_sequence():
    model = build(letters)
    with pytest.raises(runless.ImpossibleSequenceError, match="sequence 0, frame 1"):
        runless.decode(model, ["a", "never", "c"])
    with pytest.raises(runless.ImpossibleSequenceError, match="sequence 0"):
        adapter_for(model).host_paths(["a", "never", "c"])


def test_an_unbaked_model_is_refused():
    with pytest.raises(InputError, match="not baked"):
        adapter_for(pom.HiddenMarkovModel())
