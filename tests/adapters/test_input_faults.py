"""Input that was once misread: tables in streams, missing frames, Arrow, wrappers and scores."""

import pickle
import warnings

import numpy as np
import pytest

import runless
from runless import FrameModel, InputError, Potentials, stream

pytestmark = pytest.mark.filterwarnings("ignore:.*no transitions", "ignore:.*feature names")

RNG = np.random.default_rng(0)
PATH = np.repeat([0, 1, 0, 1, 0], 12)
LABELS = np.array(["rest", "walk"])[PATH]
ROWS = 0.1 + 0.8 * np.eye(2)[PATH] + RNG.normal(0, 0.02, (len(PATH), 1)) * [1, -1]
ORDER = runless.compress(LABELS.tolist())
KINDS = ["pandas", "polars", "arrow", "arrow batch"]


def table(kind, **columns):
    library = pytest.importorskip("pyarrow" if kind.startswith("arrow") else kind)
    maker = {"arrow": "table", "arrow batch": "record_batch"}.get(kind, "DataFrame")
    return getattr(library, maker)(columns)


def in_order(kind, names, rows=ROWS):
    return table(kind, **{name: rows[:, "ab".index(name.lower())].copy() for name in names})


def part(name):
    module, _, kind = name.rpartition(".")
    found = getattr(pytest.importorskip(f"sklearn.{module}"), kind, None)
    return found or pytest.skip(f"this scikit-learn has no {kind}")


def logistic():
    return part("linear_model.LogisticRegression")(C=100)


def boosted():
    """A classifier that answers for a frame of NaN."""
    return part("ensemble.HistGradientBoostingClassifier")(max_iter=20, min_samples_leaf=2)


def pipeline(*steps):
    return part("pipeline.make_pipeline")(*steps)


def selecting(*steps):
    kept = ("kept", part("preprocessing.StandardScaler")(), ["a", "b"])
    return pipeline(part("compose.ColumnTransformer")([kept], remainder="drop"), *steps)


def hmm(kind):
    model = getattr(pytest.importorskip("hmmlearn.hmm"), kind)(2, covariance_type="diag")
    model.startprob_, model.transmat_ = np.full(2, 0.5), 0.1 + 0.8 * np.eye(2)
    shape = (2, 2) if kind == "GaussianHMM" else (2, 1, 2)
    model.means_, model.covars_ = model.transmat_.reshape(shape), np.full(shape, 0.1)
    model.weights_, model.n_features = np.ones((2, 1)), 2
    return model


HOSTS = {
    "unnamed states": lambda: FrameModel(stay=0.9),
    "named states": lambda: FrameModel(stay=0.9, states="ab"),
    "gaussian": lambda: hmm("GaussianHMM"),
    "mixture": lambda: hmm("GMMHMM"),
    "classifier of arrays": lambda: logistic().fit(ROWS, LABELS),
    "classifier of tables": lambda: logistic().fit(in_order("pandas", "ab"), LABELS),
    "pipeline by name": lambda: selecting(boosted()).fit(in_order("pandas", "ab"), LABELS),
}


def spans(segments):
    return [(one.label, one.start, one.stop) for one in segments]


def whole(model, x, **options):
    post = runless.posterior(model, x, **options)
    return spans(post.align(post.decode()))


def streamed(model, chunks, lag=100, **options):
    """Pickled after every chunk."""
    live, segments = stream(model, lag, **options), []
    for chunk in chunks:
        segments += live.push(chunk)
        live = pickle.loads(pickle.dumps(live))
    return segments + live.close()


def order_of(model, x, **options):
    return runless.decode(model, x, **options)[0].sequence


class TestStreams:
    @pytest.mark.parametrize("kind", [*KINDS, "mixed"])
    @pytest.mark.parametrize("host", HOSTS)
    def test_chunks_are_read_as_decode_reads_them(self, host, kind):
        if host == "pipeline by name" and kind != "pandas":
            pytest.importorskip("sklearn", minversion="1.7")
        model, rng, rows = HOSTS[host](), np.random.default_rng(1), ROWS.copy()
        rows[16:21] = np.nan
        options = {"missing": "skip", "min_duration": 6}

        def chunks(size):
            for at in range(0, len(rows), size):
                names = rng.permutation(["a", "b"]).tolist() if at else "ab"
                one = rng.choice(KINDS) if kind == "mixed" else kind
                yield in_order(one, names, rows[at : at + size])

        expected = whole(model, in_order("pandas", "ab", rows), **options)
        assert [stop for _, _, stop in expected] == [12, 24, 36, 48, 60]
        assert spans(streamed(model, chunks(13), **options)) == expected
        short, long = (streamed(model, chunks(size), 20, **options) for size in (4, 60))
        assert spans(short) == expected
        assert kind == "mixed" or short == long

    @pytest.mark.parametrize("kind", ["polars", "arrow"])
    def test_a_table_may_be_a_view_of_a_buffer_that_is_used_again(self, kind):
        model, a, b = HOSTS["classifier of tables"](), np.empty(6), np.empty(6)
        live = stream(model, 100)
        for rows in np.split(ROWS, 10):
            a[:], b[:] = rows.T
            live.push(table(kind, b=b, a=a))
        assert spans(live.close()) == whole(model, in_order("pandas", "ab"))

    def test_a_chunk_whose_columns_contradict_the_first_is_refused(self):
        live = stream(FrameModel(stay=0.9), 10)
        live.push([in_order("pandas", "ab")])
        with pytest.raises(InputError, match=r"^frame 60: no column is named for 'a'"):
            live.push(table("pandas", b=[0.5], c=[0.5]))

    @pytest.mark.parametrize("masked", [False, True])
    def test_a_chunk_may_be_wholly_missing(self, masked):
        model, rows = HOSTS["classifier of arrays"](), ROWS.copy()
        rows[15:20] = np.nan
        given = np.ma.MaskedArray(np.nan_to_num(rows), np.isnan(rows)) if masked else rows
        options = {"missing": "skip", "min_duration": 6}
        chunks = [given[at : at + 5] for at in range(0, 60, 5)]
        assert spans(streamed(model, chunks, **options)) == whole(model, rows, **options)

    def test_rows_may_mix_words_and_numbers(self):
        rows = [[label, 1] for label in LABELS.tolist()]
        encoder = part("preprocessing.OneHotEncoder")()
        model = pipeline(encoder, logistic()).fit(rows, LABELS)
        assert spans(streamed(model, [rows[:7], rows[7:]], 20)) == whole(model, rows)

    @pytest.mark.parametrize("kept", ["table", "array"])
    def test_a_stream_in_the_first_format_goes_on(self, kept):
        model = HOSTS["classifier of tables"]()
        live = stream(model, 100)
        live.push(in_order("pandas", "ab", ROWS[:20]))
        state = {name: value for name, value in live.__getstate__().items() if name != "columns"}
        backlog = in_order("pandas", "ba", ROWS[:20]) if kept == "table" else ROWS[:20]
        live.__setstate__(state | {"version": 1, "place": state["place"] | {"backlog": (backlog,)}})
        live.push(in_order("polars", "ba", ROWS[20:]))
        assert spans(live.close()) == whole(model, in_order("pandas", "ab"))


def test_a_list_follows_its_first_table_wherever_that_stands():
    X = [ROWS, in_order("pandas", "ab"), in_order("pandas", "ba")]
    assert len(set(runless.upgrade(FrameModel(stay=0.9)).predict(X))) == 1


class TestMissingFrames:
    WALK = np.tile([0.1, 0.9], (9, 1))
    GAP = np.repeat([False, True, False], 3)[:, None] & [True, True]

    @pytest.fixture(params=["alone", "imputed", "after a function"])
    def model(self, request):
        before = {
            "alone": [],
            "imputed": [part("impute.SimpleImputer")()],
            "after a function": [part("preprocessing.FunctionTransformer")(np.nan_to_num)],
        }[request.param]
        rows = np.vstack([ROWS, np.full((9, 2), np.nan)])
        return pipeline(*before, boosted()).fit(rows, [*LABELS, *["rest"] * 9])

    def masked(self):
        return np.ma.MaskedArray(np.where(self.GAP, [0.9, 0.1], self.WALK), self.GAP.copy())

    def test_they_favour_no_state(self, model):
        nan = np.where(self.GAP, np.nan, self.WALK)
        for x in (self.masked(), list(self.masked()), nan, nan.tolist(), nan[None], [nan]):
            emission = runless.potentials(model, x, missing="skip").emission
            assert (emission == 0).all(axis=1).tolist() == self.GAP[:, 0].tolist()
            assert order_of(model, x, missing="skip", min_duration=4) == ("walk",)

    def test_without_skip_a_mask_is_an_error_and_nan_is_the_models_affair(self, model):
        x = self.masked()
        with pytest.raises(InputError, match=r'sequence 1, frame 1: .*masked.*missing="skip"'):
            runless.decode(model, x, [2, 7])
        assert order_of(model, x, mask=~self.GAP[:, 0]) == ("walk",)
        assert order_of(model, x.filled(np.nan)) == ("walk", "rest", "walk")
        x.mask[3:6, 0] = False
        with pytest.raises(InputError, match=r"frame 3: .*masked"):
            runless.decode(model, x)
        assert x.data[4].tolist() == [0.9, 0.1]

    def test_a_masked_value_is_nan_to_the_classifier(self, model):
        x = self.masked()
        x.mask[3:6, 1] = False
        emission = runless.potentials(model, x, missing="skip").emission
        np.testing.assert_allclose(np.exp(emission), model.predict_proba(x.filled(np.nan)))

    @pytest.mark.parametrize("classifier", [logistic, boosted])
    def test_a_column_that_is_dropped_does_not_fill_a_frame(self, classifier):
        x = in_order("pandas", "ab").assign(time=np.arange(60), note="x")
        model = selecting(classifier()).fit(x, LABELS)
        x.loc[15:17, ["a", "b"]] = np.nan
        emission = runless.potentials(model, x, missing="skip").emission
        assert np.flatnonzero(~emission.any(axis=1)).tolist() == [15, 16, 17]

    def test_a_frame_that_the_classifier_refuses_is_named(self):
        x = ROWS.copy()
        x[5], x[37, 1] = np.nan, np.nan
        with pytest.raises(InputError, match=r"sequence 1, frame 7: .*LogisticRegression"):
            runless.decode(HOSTS["classifier of arrays"](), x, [30, 30], missing="skip")


class TestArrow:
    @pytest.fixture
    def arrow(self):
        return pytest.importorskip("pyarrow")

    @pytest.mark.parametrize("host", ["named states", "gaussian", "classifier of tables"])
    def test_a_null_in_a_dictionary_is_missing(self, arrow, host):
        model, rows = HOSTS[host](), ROWS.copy()
        rows[3] = np.nan
        a, b = (arrow.array(one, from_pandas=True).dictionary_encode() for one in rows.T.copy())
        x = arrow.table({"a": a, "b": b})
        with pytest.raises(InputError, match="frame 3"):
            runless.decode(model, x)
        assert not runless.potentials(model, x, missing="skip").emission[3].any()

    @pytest.mark.parametrize("form", ["string", "binary", "dictionary", "table", "orders"])
    def test_truths(self, arrow, form):
        labels = arrow.chunked_array([LABELS[:9].tolist(), LABELS[9:].tolist()])
        y = {
            "string": labels,
            "binary": labels.cast("binary"),
            "dictionary": labels.dictionary_encode(),
            "table": arrow.table({"label": labels}),
            "orders": arrow.chunked_array([[ORDER[:3], ORDER[2:]]]),
        }[form]
        upgraded = runless.upgrade(FrameModel(states=["rest", "walk"], stay=0.9))
        assert upgraded.score(ROWS, y, lengths=[30, 30]) == 100
        assert upgraded.fit(ROWS, y, lengths=[30, 30]).predict(ROWS) == [ORDER]

    def test_columns_as_names_and_paths(self, arrow):
        assert FrameModel(states=arrow.chunked_array([["a", "b"]])).states == ("a", "b")
        assert runless.compress(arrow.chunked_array([LABELS.tolist()])) == ORDER

    def test_a_column_of_lists_holds_rows(self, arrow):
        polars, model = pytest.importorskip("polars"), FrameModel(states=["rest", "walk"], stay=0.9)
        for x in (arrow.chunked_array([ROWS.tolist()]), polars.Series(ROWS.tolist())):
            assert order_of(model, x) == ORDER

    def test_a_null_among_flags_in_polars(self):
        x = table("polars", a=[True, None, False], b=[False, None, True])
        assert order_of(HOSTS["named states"](), x, missing="skip") == ("a", "b")


WRAPPERS = {
    "model_selection.TunedThresholdClassifierCV": {"cv": 2},
    "model_selection.FixedThresholdClassifier": {"threshold": 0.3},
    "calibration.CalibratedClassifierCV": {"cv": 2},
    "model_selection.GridSearchCV": {"param_grid": {}, "cv": 2},
    "multiclass.OneVsRestClassifier": {},
}


class TestWrappers:
    def check(self, model, x, given=None):
        emission = runless.potentials(model, x if given is None else given).emission
        np.testing.assert_allclose(np.exp(emission), model.predict_proba(x))

    @pytest.mark.parametrize("name", WRAPPERS)
    def test_they_read_a_table_as_their_predict_proba_does(self, name):
        x = table("pandas", time=np.arange(60), a=ROWS[:, 0], b=ROWS[:, 1])
        model = part(name)(selecting(logistic()), **WRAPPERS[name])
        with pytest.raises(InputError, match="not fitted"):
            runless.decode(model, x)
        model.fit(x, LABELS)
        for given in (x, x[["b", "a"]], [x[["a", "b"]]]):
            self.check(model, x, given)
        assert spans(streamed(model, [x[:9], x[["b", "a"]][9:]])) == whole(model, x)
        with pytest.raises(InputError, match="'a'"):
            runless.decode(model, x[["b", "time"]])

    def test_a_tuned_threshold_as_the_last_step(self):
        tuned = part("model_selection.TunedThresholdClassifierCV")(logistic(), cv=2)
        self.check(pipeline(part("preprocessing.StandardScaler")(), tuned).fit(ROWS, LABELS), ROWS)

    @pytest.mark.parametrize("kind", KINDS)
    def test_columns_match_in_any_case(self, kind):
        self.check(HOSTS["classifier of tables"](), in_order("pandas", "ab"), in_order(kind, "BA"))

    def test_sparse_features_that_are_refused(self):
        x = pytest.importorskip("scipy.sparse").coo_matrix(np.where(ROWS[40] == ROWS, np.inf, ROWS))
        with pytest.raises(InputError, match="sequence 1, frame 10"):
            runless.decode(HOSTS["classifier of arrays"](), x, [30, 30])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("make", [FrameModel, lambda moves: Potentials(np.zeros((2, 4)), moves)])
def test_padding_in_a_sparse_format_is_warned_of(make):
    sparse = pytest.importorskip("scipy.sparse")
    moves = sparse.csr_matrix(-np.eye(4) - np.diag([1, 0, 1], 1))
    for padded in (moves.todia(), moves.tobsr((2, 2))):
        with pytest.warns(UserWarning, match=r"transition\[1, [02]\].*CSR") as caught:
            make(padded)
        assert caught[0].filename == __file__
    for exact in (moves.tobsr((1, 1)), sparse.diags([-1.0, -2.0], [0, 1], (4, 4))):
        assert (make(exact).transition == -np.inf).sum() == 16 - exact.nnz


class TestRowsThatAreNoDistribution:
    @pytest.mark.parametrize("shape", [(30, 3), (300, 50)])
    @pytest.mark.parametrize("scores", ["probabilities", "log_probabilities"])
    @pytest.mark.parametrize("call", [runless.decode, runless.posterior, "stream"])
    def test_sigmoids_are_warned_of_once(self, call, scores, shape):
        x = 1 / (1 + np.exp(np.random.default_rng(0).normal(2, 2, shape)))
        x = x.round(3) if scores == "probabilities" else np.log(x)
        model = FrameModel(stay=0.9, scores=scores)
        with pytest.warns(UserWarning, match="decode each class by itself") as caught:
            list(map(stream(model, 9).push, [x, x])) if call == "stream" else call(model, x)
        assert [one.filename for one in caught] == [__file__]

    @pytest.mark.parametrize("n_states", [2, 3, 10, 1000])
    def test_rounding_is_no_cause(self, n_states):
        x = np.random.default_rng(0).dirichlet(np.full(n_states, 0.5), 200)
        rounded = [x.round(digits) for digits in (1, 2, 3) if x.round(digits).any(axis=1).all()]
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            for rows in (x.astype(np.float16), (x * 255).round() / 255, *rounded):
                runless.potentials(FrameModel(), rows)
            for rows in (np.log(x).astype(np.float16), np.log(x).round(1)):
                runless.potentials(FrameModel(scores="log_probabilities"), rows)
