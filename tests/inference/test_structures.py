"""Absent, sticky and sparse transitions, against the same moves as a full matrix."""

import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from enumeration import MODES

from runless import Calibration, Grammar, InputError, Lexicon, Posterior, Potentials, decode
from runless.cyx.internal import Chain
from runless.inference.chain._labelling import make_labelling
from runless.inference.chain._moves import Ports
from runless.inference.chain._topology import Topology
from runless.inference.values._transitions import Dense, Sparse, Sticky

N_STATES = 132  # enough for their structure to be used
STRUCTURES = ("absent", "sticky", "sparse")


def close(expected):
    return pytest.approx(expected, rel=0, abs=1e-9)


def transitions_of(structure, n_states, rng):
    if structure == "absent":
        return None
    if structure == "sticky":  # some states would rather leave, and some cannot stay or leave
        stay, leave = rng.normal(0, 1, n_states), rng.normal(-3, 2, n_states)
        stay[::17], leave[5::19] = -np.inf, -np.inf
        return Sticky(stay, leave)
    # A few arcs a state, and state 0 both reaches and is reached from all, as a blank is.
    states = np.arange(n_states, dtype=np.int64)
    source = np.concatenate([np.repeat(states, 4), states, states, 0 * states])
    target = np.concatenate([rng.integers(n_states, size=4 * n_states), states, 0 * states, states])
    source, target = np.divmod(np.unique(source * n_states + target), n_states)
    return Sparse(n_states, source, target, rng.normal(-1, 1, len(source)))


def label_options(mode, n_states):
    """The states' names, and the options."""
    states, options = None, {}
    if mode.startswith("bio"):
        states = ["O", *(f"{'BIES'[state % 4]}-{state // 4}" for state in range(n_states - 1))]
        options["labels"] = "bio"
    elif mode.startswith("shared"):  # two large groups, and many small ones
        options["labels"] = [state % 2 if state < 40 else state // 3 for state in range(n_states)]
    if mode.endswith("ignored"):
        options["ignore"] = ["O"] if states else [0]
    return states, options


def peaked(n_frames, n_states, rng, height=7.0):
    """Scores in which three states stand out at a time, for two frames."""
    emission = rng.normal(0, 1, (n_frames, n_states))
    for t in range(0, n_frames, 2):
        emission[t : t + 2, rng.integers(n_states, size=3)] += height + rng.normal(0, 1, 3)
    return emission


def twins(structure, mode, n_frames=10, spread=1.0, **options):
    rng = np.random.default_rng([STRUCTURES.index(structure), MODES.index(mode)])
    states, labelling = label_options(mode, N_STATES)
    emission, ends = spread * peaked(n_frames, N_STATES, rng), rng.normal(0, 1, (2, N_STATES))
    ours = Potentials(emission, transitions_of(structure, N_STATES, rng), *ends, states)
    full = Potentials(emission, Dense(ours.transition), *ends, states)
    return Posterior(ours, **labelling, **options), Posterior(full, **labelling, **options)


def assert_same_decodings(found, expected):
    assert [(one.sequence, one.certified) for one in found] == [
        (one.sequence, one.certified) for one in expected
    ]
    assert [one.log_prob for one in found] == close([one.log_prob for one in expected])


def assert_same_answers(ours, full):
    assert ours.log_partition == close(full.log_partition)
    best = full.top_k(12)
    assert all(one.certified for one in best)
    assert_same_decodings(ours.top_k(12), best)
    order = best[-1].sequence
    for options in ({"method": "positionwise"}, {"method": "viterbi"}, {"length": len(order) - 1}):
        assert_same_decodings([ours.decode(**options)], [full.decode(**options)])
    words = Lexicon([one.sequence[::step] for one in best for step in (1, -1)])
    assert_same_decodings(ours.rank(words), full.rank(words))
    assert ours.log_prob(order[::-1]) == close(full.log_prob(order[::-1]))
    assert ours.best_path()[1] == close(full.best_path()[1])
    lengths = [np.resize(np.pad(p.length_distribution(), (0, 20)), 20) for p in (ours, full)]
    np.testing.assert_allclose(*lengths, rtol=0, atol=1e-9)
    for query in (lambda p: p.marginals(len(order)), Posterior.frame_marginals):
        np.testing.assert_allclose(query(ours), query(full), rtol=0, atol=1e-9)
    for found, expected in zip(ours.align(order), full.align(order), strict=True):
        span = expected.label, expected.start, expected.stop
        assert (found.label, found.start, found.stop) == span
        assert found.start_interval == expected.start_interval
        assert ours.span_probability(*span) == close(full.span_probability(*span))


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("structure", STRUCTURES)
def test_every_query_equals_the_dense_twin(structure, mode, vector_path):
    assert_same_answers(*twins(structure, mode))


@pytest.mark.parametrize("mode", ["ignored", "shared+ignored", "bio"])
@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize(
    "options",
    [
        {"min_duration": 2},
        {"calibration": Calibration(0.9, 0.7, n_substates=2)},
        {"grammar": Grammar.from_pattern(". . . .?")},
        {"spread": 200.0, "n_frames": 6},  # on logarithms
    ],
    ids=lambda options: next(iter(options)),
)
def test_so_it_does_under_the_options(structure, mode, options):
    assert_same_answers(*twins(structure, mode, **options))


@pytest.mark.parametrize("structure", STRUCTURES)
def test_a_long_input_that_meets_most_labels_is_still_proved(structure):
    ours, full = twins(structure, "ignored", n_frames=300, spread=1.5)
    assert ours.decode().certified
    assert_same_decodings([ours.decode()], [full.decode()])


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("mode", ["ignored", "shared+ignored"])
def test_draws_have_the_right_law(structure, mode):
    ours, _ = twins(structure, mode, n_frames=4)
    draws = ours.sample(4000, seed=0)
    for one in ours.top_k(5):
        spread = np.sqrt(4000 * one.probability)
        assert abs(draws.count(one.sequence) - 4000 * one.probability) < 4.5 * spread


class TestReading:
    def test_a_full_matrix_shows_its_structure(self):
        rng, emission = np.random.default_rng(0), np.zeros((2, N_STATES))
        for structure, kind in (("sticky", Sticky), ("sparse", Sparse)):
            matrix = transitions_of(structure, N_STATES, rng).dense()
            potentials = Potentials(emission, matrix)
            assert type(potentials.transitions) is kind
            np.testing.assert_array_equal(potentials.transition, matrix)
            restored = pickle.loads(pickle.dumps(potentials))
            assert restored.transitions.equals(potentials.transitions)
        assert Potentials(emission, np.zeros((N_STATES, N_STATES))).transitions.is_absent

    @pytest.mark.parametrize("cell", [(0, 1), (1, 0), (N_STATES - 1, N_STATES - 2)])
    def test_one_other_score_makes_it_dense(self, cell):
        matrix = np.eye(N_STATES)
        matrix[cell] = 1e-12
        read = Potentials(np.zeros((2, N_STATES)), matrix)
        np.testing.assert_array_equal(read.transition, matrix)

    @pytest.mark.parametrize("layout", ["coo", "csr", "csc", "lil", "dok", "dia"])
    def test_in_scipys_matrices_a_stored_zero_is_a_move(self, layout):
        from scipy import sparse

        given = sparse.coo_array(([0.0, -1.0, -2.0], ([0, 1, 0], [0, 1, 1])), shape=(2, 2))
        if layout == "dia":
            given = sparse.dia_array(([[0.0, -1.0], [9.0, -2.0]], [0, 1]), shape=(2, 2))
        read = Potentials(np.zeros((3, 2)), given.asformat(layout))
        assert read.transition.tolist() == [[0, -2], [-np.inf, -1]]

    def test_a_bad_sparse_score_is_named(self):
        from scipy import sparse

        with pytest.raises(InputError, match=r"transition\[1, 0\] is nan"):
            Potentials(np.zeros((3, 2)), sparse.csr_array([[1.0, 0], [np.nan, 1]]))


@pytest.mark.parametrize(
    ("structure", "options"),
    [
        ("absent", {"ignore": [0]}),
        ("sticky", {"labels": np.arange(2**18) % 3, "min_duration": 2}),
        ("sparse", {"ignore": [0], "calibration": Calibration(0.9, 0.7)}),
    ],
    ids=STRUCTURES,
)
def test_a_quarter_of_a_million_states(structure, options):
    """Any array of states by states would take 69 GB or more, and be refused."""
    n_states, rng = 2**18, np.random.default_rng(0)
    emission = np.zeros((5, n_states), np.float32)
    emission[range(5), [7, 7, 0, 2**18 - 2, 2**18 - 2]] = 40
    transitions = transitions_of(structure, n_states, rng)
    if structure == "sticky":
        emission[2] = emission[1]
    (found,) = decode(Potentials(emission, transitions), **options)
    assert found.sequence == ((1, 2) if "labels" in options else (7, 2**18 - 2))
    assert found.certified


def test_single_precision_rows_are_not_copied_to_find_the_best_order():
    emission = peaked(100, 10_000, np.random.default_rng(0), height=20).astype(np.float32)
    potentials = Potentials(emission)
    tracemalloc.start()
    (found,) = decode(potentials, ignore=[0])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.certified
    assert peak < emission.nbytes


def test_log_prob_is_torchs_ctc_loss_at_50_000_classes():
    torch = pytest.importorskip("torch")
    logits = torch.tensor(peaked(16, 50_000, np.random.default_rng(0), height=12)).log_softmax(1)
    post = Posterior(Potentials(logits), ignore=[0])
    for order in (post.decode().sequence, (49_999, 5, 5, 31_000)):
        loss = torch.nn.functional.ctc_loss(
            logits, torch.tensor(order), [len(logits)], [len(order)], reduction="sum"
        )
        assert post.log_prob(order) == close(-loss.item())


def test_blocks_may_have_32_bit_indices_as_numpy_1_makes_them_on_windows():
    rng, ends = np.random.default_rng(0), np.zeros(N_STATES)
    labelling = make_labelling(range(N_STATES), None, ())
    wide = Topology.of(transitions_of("sticky", N_STATES, rng), ends, ends, labelling)
    tails, heads = (
        Ports(*(indices.astype(np.int32) for indices in side[:3]), side.score)
        for side in (wide.moves.tails, wide.moves.heads)
    )
    narrow = replace(wide, moves=replace(wide.moves, tails=tails, heads=heads))
    emission = peaked(10, N_STATES, rng)
    found, expected = (Chain(one.graph(False), emission).log_partition for one in (narrow, wide))
    assert wide.moves.has_blocks
    assert found == expected
