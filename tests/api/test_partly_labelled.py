"""Truths in which some frames, or whole sequences, have no label."""

from itertools import product

import numpy as np
import pytest

import runless
from runless import FrameModel, InputError, Potentials, upgrade
from runless.evaluation import compare
from runless.inference.internal import TruthReader


def sure(path, n_states=3):
    return 1e-4 + (1 - 1e-4 * n_states) * np.eye(n_states)[path]


ABC = FrameModel(np.zeros((3, 3)), states="abc")
X, Y = [sure([0, 0, 2, 2, 0, 1, 1, 2])], [0, 0, None, None, 0, 1, 1, None]


def marked(mark):
    return [mark if label is None else label for label in Y]


def needs(name):
    return pytest.importorskip(name)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Y,
        lambda: np.array(marked(np.nan)),
        lambda: list(np.array(marked(np.nan), np.float32)),
        lambda: np.array(marked(-1)),
        lambda: list(np.array(marked(-100))),
        lambda: ["a", "a", "", None, "a", "b", "b", np.nan],
        lambda: np.array(["a", "a", "", "", "a", "b", "b", ""], "S"),
        lambda: np.ma.masked_equal(marked(2), 2),
        lambda: list(np.ma.masked_equal(marked(2), 2)),
        lambda: marked(needs("pandas").NaT),
        lambda: needs("pandas").Series(Y, dtype="Int64"),
        lambda: needs("pandas").Series(Y, dtype="category"),
        lambda: needs("pandas").DataFrame({"label": Y}, dtype="Int64"),
        lambda: needs("polars").Series(Y),
        lambda: needs("pyarrow").chunked_array([Y]),
        lambda: needs("pyarrow").array(Y).dictionary_encode(),
        lambda: needs("torch").tensor(marked(-100)),
    ],
)
def test_every_mark_leaves_its_frames_unscored(make):
    assert upgrade(ABC).score(X, [make()]) == upgrade(ABC).score(X[0], make()) == 100


def test_what_a_truth_holds():
    (truth,) = TruthReader("abc").read([Y], [8])
    assert (truth.order, truth.spans) == (("a", "b"), [("a", 0, 5), ("b", 5, 7)])
    assert truth.frames == ("a", "a", None, None, "a", "b", "b", None)
    assert (truth.path, truth.known.tolist()) == (None, [label is not None for label in Y])


def test_a_mark_that_names_a_state_is_a_label():
    model = FrameModel(np.zeros((3, 3)), states=[-1, 0, 1])
    assert upgrade(model).score(sure([1, 1, 1]), [0, -1, 0]) == pytest.approx(100 / 3)
    assert upgrade(model).score(sure([1, 2, 1]), [0, None, 0]) == 100


@pytest.mark.parametrize(
    ("states", "options"),
    [
        ("abc", {"ignore": "c"}),
        (["O", "B-x", "I-x"], {"labels": "bio", "ignore": "O"}),
        (["B", "M", "E", "S"], {"labels": "bmes"}),
    ],
)
def test_an_answer_is_seen_as_its_own_frames_would_be_read(states, options):
    reader, n_checked = TruthReader(states, **options), 0
    illegal = {("O", "I-x"), *product("OES", "ME"), *product("BM", "OBS")}
    for path in product(states, repeat=4):
        if not illegal.isdisjoint(zip(("O", *path), (*path, "O"), strict=True)):
            continue
        for known in product([False, True], repeat=4):
            truth = reader.of_frames([a if b else None for a, b in zip(path, known, strict=True)])
            assert truth.seen(reader.of_frames(path).spans) == truth.spans
            n_checked += 1
    assert n_checked > 100


def test_a_segment_does_not_run_across_a_gap_into_a_b_tag():
    tagger = upgrade(FrameModel(np.zeros((3, 3)), states=["O", "B-x", "I-x"]), labels="bio")
    assert tagger.score(sure([1, 0, 1]), ["B-x", None, "B-x"]) == 100
    assert tagger.score(sure([1, 2, 2]), ["B-x", None, "B-x"]) == 50
    assert tagger.score(sure([1, 1, 2]), ["B-x", None, "I-x"]) == 100


def test_sequences_with_no_label_are_left_out():
    many = [sure([0, 1]), sure([2, 2]), sure([1, 1, 1]), sure([0, 0])]
    y = [None, [0, 0], [None] * 3, [0, 0]]
    assert upgrade(ABC).score(many, y) == runless.make_scorer()(ABC, many, y) == 50
    assert upgrade(ABC).score(many, y, sample_weight=[9, 1, 9, 3]) == 75
    table = compare(ABC, many, y)
    assert (table.n_sequences, {row["eds"] for row in table.rows}) == (2, {50})
    with pytest.raises(InputError, match="0 for every sequence that has a label"):
        upgrade(ABC).score(many, y, sample_weight=[1, 0, 1, 0])


@pytest.mark.parametrize("y", [[None], [[None] * 8], np.full(8, np.nan)])
def test_no_label_at_all_is_refused(y):
    for call in (upgrade(ABC).score, lambda *data: compare(ABC, *data)):
        with pytest.raises(InputError, match="no frame has a label"):
            call(X, y)


def test_an_error_names_its_sequence_among_those_left_out():
    many = [sure([0]), sure([0, 0]), sure([0])]
    with pytest.raises(InputError, match="sequence 2"):
        compare(ABC, many, [None, "a", "a"], methods="map", length=2)


def test_padding_stays_padding():
    padded, y = sure([[0, 2, 1, 1], [0, 2, 2, 2]]), [[0, -100, 1, 1], [0, -100, -100, -100]]
    assert upgrade(ABC).score(padded, y, lengths=[4, 2]) == 100
    assert upgrade(ABC).score(padded, y, mask=[[1, 1, 0, 1], [1, 1, 0, 0]]) == 100
    orders = [[0, 1, 2], [0, 1, -100]]  # the second is as long as its sequence by chance
    assert upgrade(ABC).score([sure([0, 0, 1, 2]), sure([0, 0, 1])], orders) == 100


def test_compare_scores_the_labelled_frames_as_score_does():
    rng = np.random.default_rng(0)
    paths = [rng.integers(3, size=8).repeat(5) for _ in range(6)]
    many = [np.eye(3)[path] + rng.normal(size=(40, 3)) for path in paths]
    y = [np.where(np.arange(40) // 7 % 2, np.nan, path) for path in paths]
    model = FrameModel(stay=0.8, scores="logits")
    for row in compare(model, many, y).rows[1:]:
        score = upgrade(model, method=row["decoder"]).score(many, y)
        assert row["eds"] == pytest.approx(score)
        assert 0 < row["f1_50"] < 100
        assert row["calibration_error"] is None  # a probability is of the whole order


def test_an_impossible_answer_is_scored_too():
    moves = np.where([[1, 1, 0], [0, 1, 1], [0, 0, 1]], 0.0, -np.inf)  # a to c must pass b
    emission = np.zeros((6, 3))
    emission[0, 1:] = emission[-1, :2] = -np.inf
    emission[1:-1, 1] = -5
    chain = Potentials(emission, moves, states="abc")
    (found,) = runless.decode([chain], method="framewise")
    assert (found.sequence, found.log_prob) == (("a", "c"), -np.inf)
    y = [["a", "a", None, None, "c", "c"]]
    assert upgrade([chain], method="framewise").score(None, y) == 100
    assert compare([chain], None, y, methods="framewise").rows[1]["eds"] == 100


def test_a_plot_leaves_unlabelled_frames_blank():
    pyplot = needs("matplotlib.pyplot")
    from runless import plot

    ax = plot.frames(runless.posterior(ABC, X[0]), truth=np.ma.masked_equal(marked(2), 2))
    ribbons = [
        [(bar.vertices[:, 0].min(), bar.vertices[:, 0].max()) for bar in one.get_paths()]
        for one in ax.collections
    ]
    pyplot.close(ax.figure)
    assert [(0, 2), (4, 5), (5, 7)] in ribbons
