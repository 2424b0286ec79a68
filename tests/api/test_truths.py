"""What `y` may hold, and how states, tags and columns may be named."""

import numpy as np
import pytest

import runless
from runless import FrameModel, InputError, upgrade
from runless.evaluation import compare


def sure(path, n_states=3):
    return 1e-4 + (1 - 1e-4 * n_states) * np.eye(n_states)[path]


def named(states):
    return FrameModel(np.zeros((len(states),) * 2), states=states)


def order(model, x, **options):
    return runless.decode(model, x, **options)[0].sequence


WALKS = named(["rest", "walk", "run"])


@pytest.mark.parametrize(
    "y",
    [
        [[1, 2, 0, 1]],
        np.array([[[1], [2], [0], [1]]]),
        [[1.0, 2.0, 0.0, 1.0]],
        [1, 2, 0, 1],
        [["walk", "run", "rest", "walk"]],
    ],
)
def test_state_numbers_under_named_states(y):
    assert upgrade(WALKS).score([sure([1, 2, 0, 1])], y) == 100


def test_state_numbers_under_tags():
    tagger = upgrade(named(["O", "B-x", "I-x"]), labels="bio", ignore="O")
    assert tagger.score([sure([1, 2, 1, 0])], [[1, 2, 1, 0]]) == 100


def test_a_ctc_target_of_numbers_keeps_its_repeats():
    assert upgrade(named("-ab"), ignore="-").score([sure([1, 0, 1, 2, 2])], [[1, 1, 2]]) == 100


@pytest.mark.parametrize(
    ("states", "labels", "rival"),
    [
        ([1, 2, 3], None, "the names 1, 2, 3"),
        (["2", "0", "1"], None, "the names '2', '0', '1'"),
        (["a1", "a2", "b"], ["a", "a", "b"], "positions among the labels"),
    ],
)
def test_numbers_that_read_two_ways_are_refused(states, labels, rival):
    with pytest.raises(InputError, match=f"the truths hold 0, 1.*{rival}.*write y"):
        upgrade(named(states), labels=labels).score([sure([0, 1, 1])], [[0, 1, 1]])


def test_whether_numbers_are_states_or_labels_is_decided_for_the_whole_batch():
    upgraded = upgrade(FrameModel(np.zeros((3, 3))), labels=[0, 0, 1])
    assert upgraded.score([sure([0, 1]), sure([1, 2])], [[0, 1], [1, 2]]) == 100


def test_an_order_of_states_is_read_through_the_labels():
    upgraded = upgrade(named(["a1", "a2", "b"]), labels=["a", "a", "b"])
    assert upgraded.score([sure([0, 0, 1, 2])], [("a1", "a2", "b")]) == 100


def test_an_order_of_tags_types_may_be_as_long_as_its_sequence():
    tagger = upgrade(named(["O", "B-x", "I-x"]), labels="bio", ignore="O")
    assert tagger.score([sure([1, 1]), sure([1, 2, 0])], [("x", "x"), ("x",)]) == 100


def test_one_word_is_one_label_and_one_order_needs_no_list_around_it():
    assert upgrade(WALKS).score([sure([1, 1]), sure([2, 2, 2])], ["walk", "run"]) == 100
    assert upgrade(WALKS).score(sure([1, 1, 2]), ("walk", "run")) == 100


def test_a_label_that_the_model_lacks_counts_against_it():
    assert upgrade(WALKS).score([sure([1, 1, 2])], [("walk", "swim")]) == 50


@pytest.mark.parametrize(
    ("y", "cause"),
    [
        ([[1, 1, 1, -100, 2, 2, 2]], "sequence 0: its truth holds -100.*7 labels for 8 frames"),
        ([[1, 1, 1, 1, 2, 2, 2]], "sequence 0: .*has 7 for 8 frames"),
        ([["Walk", "Run"]], "the truths hold 'Walk', 'Run', but the model's labels are 'rest'"),
        ([[7, 8]], "the truths hold 7, 8"),
    ],
)
def test_truths_that_would_be_misread_are_refused(y, cause):
    with pytest.raises(InputError, match=cause):
        upgrade(WALKS).score([sure([1, 1, 1, 1, 2, 2, 2, 2])], y)


def test_a_strange_tag_is_blamed_on_the_truth():
    tagger = upgrade(named(["O", "B-x", "I-x"]), labels="bio")
    assert tagger.score([sure([1, 0])], [["B-y", "O"]]) == 50
    with pytest.raises(InputError, match="sequence 0: its truth holds 'x!'"):
        tagger.score([sure([1, 0])], [["x!", "O"]])


@pytest.mark.parametrize(
    "states",
    [
        {"a": 1, "b": 2, "<pad>": 0},
        {"a": 1, "b": 2, "<pad>": 0}.keys(),
        {"b": 3, "a": 2, "<pad>": 1},
        {1: "a", 2: "b", 0: "<pad>"},
        {"1": "a", "2": "b", "0": "<pad>"},
    ],
)
def test_a_vocabulary_gives_its_own_order(states):
    x, expected = sure([1, 0, 2]), ("a", "<pad>", "b")
    assert order(named(states), x) == expected
    assert order(FrameModel(np.zeros((3, 3))), x, states=states) == expected


@pytest.mark.parametrize(
    ("states", "cause"),
    [
        ({"a", "b", "c"}, "a set, which has no order"),
        ({"a": 0, "b": 1, "c": 5}, "0 to 2, each once"),
        ({0: 1, 1: 2, 2: 0}, "names to numbers or back"),
    ],
)
def test_names_with_no_clear_order_are_refused(states, cause):
    with pytest.raises(InputError, match=cause):
        FrameModel(states=states)


@pytest.mark.parametrize(
    ("states", "path", "expected"),
    [
        ("B M E S", [0, 1, 2, 3, 0, 2], "segment segment segment"),
        ("B-w M-w E-w S-w", [0, 1, 2, 3, 0, 2], "w w w"),
        ("B I O", [0, 1, 0], "segment segment"),
        ("b_per i_per o", [0, 1, 0, 2], "per per o"),
        ("PER-B PER-I B-LOC-B", [0, 1, 0, 2], "PER PER B-LOC"),
        ("B.x I.x L.x U.x", [3, 0, 2, 1], "x x x"),
        ("B-x W-x [PAD] X", [0, 3, 1, 1, 2], "x x x"),
    ],
)
def test_tags_as_people_spell_them(states, path, expected):
    states = states.split()
    ignore = [name for name in states if name in ("[PAD]", "X")]
    upgraded, x = upgrade(named(states), labels="bio", ignore=ignore), sure(path, len(states))
    assert upgraded.predict(x) == [tuple(expected.split())]
    assert upgraded.score([x], [[states[state] for state in path]]) == 100


def test_a_state_that_is_no_tag_is_told_to_be_ignored():
    with pytest.raises(InputError, match=r"one is named '\[PAD\]'.*ignore="):
        order(named(["O", "B-x", "[PAD]"]), sure([0]), labels="bio")


class TestColumns:
    SLEEP = ("W", "N2", "R")

    def table(self, columns):
        return pytest.importorskip("pandas").DataFrame(sure([0, 1]), columns=columns)

    @pytest.mark.parametrize(
        "columns", [["N2", "R", "W"], ["n2", "r", "w"], ["N2 (p)", "R (p)", "W (p)"]]
    )
    def test_are_taken_by_name(self, columns):
        assert order(named(self.SLEEP), self.table(columns)) == ("N2", "R")

    @pytest.mark.parametrize("columns", [None, ["x", "y", "z"], ["W", "light", "dream"]])
    def test_are_taken_by_position_if_no_name_says_otherwise(self, columns):
        assert order(named(self.SLEEP), self.table(columns)) == ("W", "N2")

    def test_that_are_only_counted_contradict_no_name(self):
        assert order(named([1, 2, 3]), self.table(["p_0", "p_1", "p_2"])) == (1, 2)

    def test_that_are_the_numbers_of_states(self):
        assert order(FrameModel(stay=0.5), self.table([2, 1, 0])) == (2, 1)

    def test_of_a_tables_rows(self):
        rows = [row for _, row in self.table(["N2", "R", "W"]).iterrows()]
        assert order(named(self.SLEEP), rows) == order(named(self.SLEEP), [rows]) == ("N2", "R")

    def test_that_half_match_are_refused(self):
        with pytest.raises(InputError, match=r"no column is named for 'W'.*'wake'.*'N2'"):
            order(named(self.SLEEP), self.table(["N2", "R", "wake"]))

    def test_of_nameless_states_follow_the_first_table(self):
        first = self.table(["x", "y", "z"])
        found = runless.decode(FrameModel(stay=0.5), [first, first[["z", "x", "y"]]])
        assert found[0] == found[1]

    def test_of_transitions_too(self):
        pandas = pytest.importorskip("pandas")
        moves, start = -np.arange(9.0).reshape(3, 3), -np.arange(3.0)
        table = pandas.DataFrame(moves, self.SLEEP, self.SLEEP).iloc[[2, 0, 1], ::-1]
        model = FrameModel(table, pandas.Series(start, self.SLEEP)[::-1], states=self.SLEEP)
        assert (model.transition.tolist(), model.start.tolist()) == (moves.tolist(), list(start))


@pytest.mark.parametrize("padding", [None, np.nan, "", -100])
def test_padding_ends_an_order_and_is_no_frame_label(padding):
    X = [sure([1, 1, 2, 2]), sure([2, 2, 2, 2])]
    assert upgrade(WALKS).score(X, [["walk", "run"], ["run", padding]]) == 100
    assert upgrade(WALKS).score(X, [["walk", "run"], ["run", "run", padding, "run"]]) == 100
    with pytest.raises(InputError, match=r"sequence 1: .* before its end"):
        upgrade(WALKS).score(X, [["walk", "run"], [padding, "run"]])


@pytest.mark.parametrize(
    ("states", "y", "score"),
    [
        (["rest", "walk", "run"], ["walk run", "walk"], 100),
        (["rest", "walk", "run"], ["walk jog", "walk"], 75),
        (["rest", "walk fast", "run"], [["walk fast", "run"], "walk fast"], 100),
        ("abc", ["bc", "b"], 100),
        ("abc", ["b c", "b"], 100),
        ("abc", ["bz", "b"], 75),
        ("ab ", ["b ", "b"], 100),
    ],
)
def test_a_string_is_its_letters_or_its_words(states, y, score):
    assert upgrade(named(states)).score([sure([1, 1, 1, 2, 2]), sure([1, 1])], y) == score


def test_a_vocabulary_may_be_a_series():
    pd = pytest.importorskip("pandas")
    assert named(pd.Series({"a": 1, "b": 2, "c": 0})).states == ("c", "a", "b")
    assert named(pd.Series([7, 7, 5, 6]).drop_duplicates()).states == (7, 5, 6)


class TestSequencesEndToEnd:
    path, lengths = [0, 1, 1, 2, 2, 0, 1, 0], (2, 2, 2, 2)

    def test_groups_may_be_given_by_frame(self):
        def fit(groups):
            return upgrade(WALKS).fit(sure(self.path), self.path, self.lengths, groups=groups)

        assert fit(list("aabbaabb")).calibration_ == fit(list("abab")).calibration_
        with pytest.raises(InputError, match="sequence 1, frame 1: its group changes"):
            fit(list("aaabbbbb"))
        with pytest.raises(InputError, match="all sequences are in one group"):
            compare(WALKS, sure(self.path), self.path, self.lengths, groups=[7] * 8)

    def test_lengths_in_the_place_where_hmmlearn_takes_them(self):
        with pytest.raises(InputError, match=r"write fit\(X, lengths=lengths\)"):
            upgrade(WALKS).fit(sure(self.path), self.lengths)


def test_a_slip_in_the_call_is_named():
    sparse = pytest.importorskip("scipy.sparse")
    x = sure([0, 1])
    with pytest.raises(runless.UnsupportedModelError, match="model must come first"):
        runless.decode(x)
    with pytest.raises(InputError, match=r"method= is not an option of Upgraded\.top_k"):
        upgrade(WALKS).top_k(x, 2, method="edit")
    with pytest.raises(InputError, match=r"a single frame has the shape \(1, 3\)"):
        runless.stream(WALKS, lag=5).push(x[0])
    with pytest.raises(InputError, match=r"toarray"):
        runless.decode(WALKS, sparse.csr_matrix(x))


@pytest.mark.parametrize(
    ("columns", "states"),
    [
        (["pRun", "pRest", "pWalk"], ["rest", "walk", "run"]),
        (["p_-1", "p_0", "p_1"], [1, 0, -1]),
        (["p_C#", "p_C", "p_D"], ["C", "D", "C#"]),
        (["not_walk_p", "walk_p", "run_p"], ["run", "walk", "not walk"]),
        ([2.0, 0.0, 1.0], [0, 1, 2]),
    ],
)
def test_the_first_column_is_named_for_the_last_state(columns, states):
    table = pytest.importorskip("pandas").DataFrame(sure([0]), columns=columns)
    assert order(named(states), table) == (states[-1],)


def test_position_may_not_contradict_what_the_columns_resemble():
    table = pytest.importorskip("pandas").DataFrame(
        sure([0]), columns=["resting", "walking", "running"]
    )
    assert order(WALKS, table) == ("rest",)
    with pytest.raises(InputError, match=r"'running' is not where the model has 'run'"):
        order(WALKS, table.iloc[:, ::-1])


def test_priors_lose_the_frames_that_a_mask_removes():
    x, mask = np.full((4, 3), 1 / 3), [0, 1, 0, 1]
    assert order(WALKS, x, mask=mask, priors=np.eye(3)[[0, 1, 0, 2]]) == ("walk", "run")
    assert order(WALKS, x, mask=mask, priors=np.eye(3)[[1, 2]]) == ("walk", "run")
