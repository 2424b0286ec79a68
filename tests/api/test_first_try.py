"""`method="auto"`, `fit_predict` and `labels="learn"`, in every entry point."""

import pickle

import numpy as np
import pytest

import runless
from runless import Calibration, FrameModel, InputError, upgrade
from runless.evaluation import compare, edit_score

pytestmark = pytest.mark.filterwarnings("error")

RNG = np.random.default_rng(0)
PATHS = [RNG.integers(3, size=8).repeat(6) for _ in range(8)]
X = [2 * np.eye(3)[path] + RNG.normal(size=(48, 3)) for path in PATHS]
MODEL = FrameModel(states=range(3), stay=0.7, scores="logits")


class TestAuto:
    @pytest.mark.parametrize(
        ("fitted_for", "method"),
        [(None, "map"), ("map", "map"), ("edit", "edit"), ("viterbi", "map")],
    )
    def test_is_what_the_calibration_was_fitted_for(self, fitted_for, method):
        untied = Calibration(switch_penalty=-2)
        expected = runless.decode(MODEL, X, method=method, calibration=untied)
        options = {"calibration": Calibration(switch_penalty=-2, method=fitted_for)}
        auto = upgrade(MODEL, method="auto", **options)
        assert auto.decode(X) == runless.decode(auto, X) == expected
        assert runless.posterior(auto, X[0]).decode("auto") == expected[0]
        score = edit_score(map(runless.compress, PATHS), expected)
        assert runless.make_scorer(method="auto", **options)(MODEL, X, PATHS) == pytest.approx(
            score
        )
        row = compare(auto, X, PATHS, methods="auto").rows[-1]
        assert (row["decoder"], row["eds"]) == (f"{method}+calibration", score)
        live = pickle.loads(pickle.dumps(runless.stream(auto, 10)))
        named = runless.stream(MODEL, 10, method=method, calibration=untied)
        assert live.push(X[0]) + live.close() == named.push(X[0]) + named.close()

    def test_takes_the_options_of_both(self):
        assert "auto" not in runless.inference.METHODS
        assert runless.decode(MODEL, X, method="auto", samples=5, budget=2) == runless.decode(
            MODEL, X, budget=2
        )
        tuned = upgrade(MODEL, calibration=Calibration(method="edit"), method="edit", samples=3)
        assert tuned.decode(X, method="auto") == tuned.decode(X) != tuned.decode(X, samples=50)

    @pytest.mark.parametrize("options", [{"length": 2}, {"lexicon": [(0, 1), (2,)]}])
    def test_is_map_among_given_orders(self, options):
        auto = upgrade(MODEL, method="auto", calibration=Calibration(method="edit"), **options)
        assert auto.decode(X) == runless.decode(MODEL, X, **options)

    def test_fit_records_its_choice(self):
        auto = upgrade(MODEL, method="auto").fit(X, PATHS)
        chosen = auto.calibration_.method or "map"
        assert chosen in ("map", "edit")
        assert auto.decode(X) == auto.decode(X, method=chosen)


class TestFitPredict:
    @pytest.mark.parametrize("y", [None, PATHS])
    def test_is_fit_and_then_predict(self, y):
        bare = FrameModel(scores="logits")
        one, other = upgrade(bare), upgrade(bare).fit(X, y)
        assert one.fit_predict(iter(X), y and iter(y)) == other.predict(X)
        assert one.calibration_ == other.calibration_ != Calibration()

    def test_the_host_scores_each_frame_once(self):
        linear = pytest.importorskip("sklearn.linear_model")
        seen = []

        def count(frames):
            seen.append(len(frames))
            return frames

        from sklearn.pipeline import make_pipeline
        from sklearn.preprocessing import FunctionTransformer

        host = make_pipeline(FunctionTransformer(count), linear.LogisticRegression())
        decoder = upgrade(host.fit(np.vstack(X), np.hstack(PATHS)))
        seen.clear()
        decoder.fit_predict(X)
        assert sum(seen) == 8 * 48

    def test_without_calibrating(self):
        decoder = upgrade(MODEL).fit(X, PATHS).set_params(calibrate=False)
        assert decoder.fit_predict(iter(X), PATHS) == upgrade(MODEL).predict(X)
        assert not hasattr(decoder, "calibration_")

    def test_collects_errors(self):
        with pytest.warns(UserWarning, match="1 of the sequences failed"):
            *found, error = upgrade(MODEL).fit_predict([*X, X[0] * np.nan], errors="collect")
        assert (found, error.sequence) == (upgrade(MODEL).fit(X).predict(X), 8)

    @pytest.mark.parametrize("routes", [False, True])
    def test_in_a_pipeline(self, routes):
        sklearn = pytest.importorskip("sklearn", "1.4" if routes else None)  # pipelines route then
        from sklearn.pipeline import make_pipeline
        from sklearn.preprocessing import FunctionTransformer

        pipeline = make_pipeline(FunctionTransformer(np.negative), upgrade(MODEL))
        lengths = {"lengths" if routes else "upgraded__lengths": [48] * 8}
        with sklearn.config_context(enable_metadata_routing=routes):
            found = pipeline.fit_predict(-np.vstack(X), np.hstack(PATHS), **lengths)
        assert found == upgrade(MODEL).fit(X, PATHS).predict(X)


def test_scoring_warns_of_numbers_that_mean_other_states():
    y = [(path + 1) % 3 for path in PATHS]
    for call in (upgrade(MODEL).score, lambda *data: compare(MODEL, *data)):
        call(X, PATHS)
        with pytest.warns(UserWarning, match="labels=") as caught:
            call(X, y)
        assert len(caught) == 1


@pytest.fixture(scope="module")
def fitted():
    return upgrade(MODEL, labels="learn").fit(X, TestLearntLabels.Y)


class TestLearntLabels:
    Y = tuple(np.array(["w", "n", "n"])[path] for path in PATHS)

    def test_numbers_are_labels_and_not_states(self):
        y = [(path + 1) % 3 for path in PATHS]
        decoder = upgrade(MODEL, labels="learn").fit(X, y)
        assert decoder.predict(9 * np.eye(3).repeat(6, axis=0)) == [(1, 2, 0)]
        assert decoder.score(X, y) > 75 > decoder.score(X, PATHS)

    def test_truths_in_other_names_are_refused(self, fitted):
        with pytest.raises(InputError, match=r"the truths hold .* write y as for fit"):
            fitted.score(X, PATHS)

    def test_a_string_is_its_letters_once_these_are_known(self, fitted):
        assert fitted.score(X, list(map("".join, self.Y))) == fitted.score(X, self.Y)

    def test_before_a_fit(self):
        decoder = upgrade(MODEL, labels="learn")
        for call in (
            lambda: decoder.predict(X),
            lambda: decoder.score(X, self.Y),
            lambda: decoder.fit_predict(X),
            lambda: compare(decoder, X, self.Y),
            lambda: runless.stream(decoder, 5),
        ):
            with pytest.raises(InputError, match=r"fit\(X, y\)"):
                call()

    def test_compare_keeps_the_matching_in_every_row(self, fitted):
        rows = {row["decoder"]: row["eds"] for row in compare(fitted, X, self.Y).rows}
        by_hand = compare(MODEL, X, self.Y, labels=list("wnn"), methods=[]).rows[0]["eds"]
        matched = upgrade(MODEL, calibration=Calibration(matching=fitted.calibration_.matching))
        assert rows["host"] == by_hand
        assert rows["map"] == pytest.approx(matched.score(X, self.Y))
        assert rows["map+calibration"] == pytest.approx(fitted.score(X, self.Y))

    def test_pickles_and_streams(self, fitted):
        loaded = pickle.loads(pickle.dumps(fitted))
        assert loaded.predict(X) == fitted.predict(X)
        live = pickle.loads(pickle.dumps(runless.stream(loaded, 100)))
        labels = tuple(one.label for one in live.push(X[0]) + live.close())
        assert [labels] == fitted.predict(X[0])

    def test_a_second_fit_forgets_the_first_labels(self, fitted):
        decoder = pickle.loads(pickle.dumps(fitted))
        found = decoder.fit_predict(X, [path + 10 for path in PATHS])
        assert set().union(*found) == {10, 11, 12}
        found = decoder.set_params(labels=["x", "y", "z"]).fit_predict(X, PATHS)
        assert set().union(*found) == {"x", "y", "z"}

    def test_an_ignored_mark_is_a_label(self):
        decoder = upgrade(MODEL, labels="learn", ignore=[-1]).fit(X, [path - 1 for path in PATHS])
        assert decoder.predict(9 * np.eye(3)[[1, 0, 1]].repeat(6, axis=0)) == [(0, 0)]

    def test_in_a_grid_search(self, fitted):
        selection = pytest.importorskip("sklearn.model_selection")
        search = selection.GridSearchCV(
            fitted, {"min_duration": [None, 40]}, scoring=runless.make_scorer(), cv=2
        ).fit(X, self.Y)
        assert search.best_params_ == {"min_duration": None}
        assert search.best_score_ > 70
