"""Every option through every entry point: none is lost, and a mistake gets one message."""

import inspect
import json
import pickle
import threading
from dataclasses import fields

import numpy as np
import pytest

import runless
from runless import Calibration, FrameModel, Grammar, InputError, Lexicon, Upgraded, upgrade
from runless._command import main
from runless.adapters import adapter_for
from runless.evaluation import compare
from runless.inference import calibrate, decode_all
from runless.inference.decoding import _batch
from runless.inference.internal import CHAIN, FRAMES, HOST, OPTIONS, RUN, SEARCH, Options

MODEL = FrameModel(stay=0.6, states="abc", scores="logits")
X = list(np.random.default_rng(5).normal(size=(4, 30, 3)).round(2))
GAPPED = [np.where(np.arange(30)[:, None] % 4 == 1, np.nan, x) for x in X]
BAD = [X[0], GAPPED[1], *X[2:]]

# For each option: a value, the options that it needs beside it, and the same as flags.
CASES = {
    "method": ("viterbi", {}, "--method viterbi"),
    "labels": (["x", "x", "y"], {}, "--labels x,x,y"),
    "ignore": (["b"], {}, "--ignore b"),
    "min_duration": ({"a": 6, "c": 4}, {}, "--min-duration a=6,c=4"),
    "calibration": (Calibration(switch_penalty=3), {}, "--calibration calibration.json"),
    "grammar": (Grammar.from_pattern("(a b | c)*"), {}, "--grammar grammar.json"),
    "lexicon": (["abca", "cbab", "bac"], {}, "--lexicon words.txt"),
    "length": (3, {}, "--length 3"),
    "budget": (1, {}, "--budget 1"),
    "samples": (2, {"method": "edit"}, "--method edit --samples 2"),
    "seed": (7, {"method": "edit", "samples": 2}, "--method edit --samples 2 --seed 7"),
    "states": (["p", "q", "r"], {}, "--states p,q,r"),
    "missing": ("skip", {}, "--missing skip"),
    "mask": ([np.arange(30) < 12] * 4, {}, None),
    "priors": ([np.tile([0.8, 0.1, 0.1], (30, 1))] * 4, {}, None),
}
LASTING = [name for name in CASES if name not in FRAMES]


def test_every_option_has_a_case():
    assert {*CASES, *RUN, "tolerance", "calibrate", "of_adapter"} == set(OPTIONS)


def case(name):
    """The input, the options, and the decodings of the most direct route."""
    value, beside, _ = CASES[name]
    data, options = GAPPED if name == "missing" else X, {name: value, **beside}
    expected = by_hand(data, options)
    assert name == "missing" or expected != by_hand(data, beside)
    return data, options, expected


def by_hand(data, options):
    host, chain, search = (among(options, *group) for group in (HOST + FRAMES, CHAIN, SEARCH))
    batch = adapter_for(MODEL, **host).read(data)
    return [runless.Posterior(one, **chain).decode(**search) for one in batch]


def among(options, *names):
    return {name: value for name, value in options.items() if name in names}


def assert_alike(found, expected):
    assert [(one.sequence, one.certified) for one in found] == [
        (one.sequence, one.certified) for one in expected
    ]
    assert [one.log_prob for one in found] == pytest.approx([one.log_prob for one in expected])
    assert [one.risk for one in found] == [one.risk for one in expected]


def on_potentials(data, **options):
    batch = adapter_for(MODEL, **among(options, *HOST, *FRAMES)).read(data)
    return decode_all(batch, **among(options, *CHAIN, *SEARCH))


def upgraded_by(use):
    """A route that gives `upgrade` the lasting options, and the call its mask and priors."""
    return lambda data, **options: use(
        upgrade(MODEL, **among(options, *LASTING)), data, **among(options, *FRAMES)
    )


ROUTES = {
    "decode": lambda data, **options: runless.decode(MODEL, data, **options),
    "on threads": lambda data, **options: runless.decode(MODEL, data, n_jobs=2, **options),
    "decode_all": on_potentials,
    "upgrade": upgraded_by(Upgraded.decode),
    "for one call": lambda data, **options: upgrade(MODEL).decode(data, **options),
    "over an Upgraded": lambda data, **options: runless.decode(upgrade(MODEL), data, **options),
    "an Upgraded as the model": upgraded_by(runless.decode),
    "upgraded twice": upgraded_by(lambda one, data, **more: upgrade(one).decode(data, **more)),
    "wrapped twice": upgraded_by(lambda one, data, **more: Upgraded(one).decode(data, **more)),
    "pickled": upgraded_by(
        lambda one, data, **more: pickle.loads(pickle.dumps(one)).decode(data, **more)
    ),
    "set_params": upgraded_by(
        lambda one, data, **more: upgrade(MODEL).set_params(**one.get_params()).decode(data, **more)
    ),
}


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("name", CASES)
def test_decoding(name, route):
    data, options, expected = case(name)
    assert_alike(ROUTES[route](data, **options), expected)


@pytest.mark.parametrize("name", CASES)
def test_a_cluster(name, client):
    data, options, expected = case(name)
    assert_alike(runless.decode(MODEL, data, client=client, **options), expected)
    on_cluster = upgrade(MODEL, client=client, **among(options, *LASTING))
    assert_alike(on_cluster.decode(data, **among(options, *FRAMES)), expected)


@pytest.mark.parametrize("name", [*HOST, *CHAIN, "budget"])
def test_a_posterior(name):
    data, options, expected = case(name)
    upgraded = upgrade(MODEL, **options)
    for post in (
        runless.posterior(MODEL, data[0], **options),
        runless.posterior(upgraded, data[0]),
        upgraded.posterior(data[0]),
        upgrade(MODEL).posterior(data[0], **options),
    ):
        for one in (post, pickle.loads(pickle.dumps(post))):
            assert_alike([one.decode(), *one.top_k(1)], expected[:1] * 2)


def test_the_tolerance():
    loose = upgrade(MODEL, tolerance=0.01)
    masses = {
        runless.posterior(MODEL, X[0], tolerance=0.01).dropped_mass,
        runless.posterior(loose, X[0]).dropped_mass,
        loose.posterior(X[0]).dropped_mass,
    }
    assert masses == {max(masses)}
    assert max(masses) > 1e-9 >= runless.posterior(MODEL, X[0]).dropped_mass


@pytest.mark.parametrize("name", [*HOST, *FRAMES, *CHAIN, "lexicon", "budget"])
def test_top_k(name):
    data, options, expected = case(name)
    for found in (
        upgraded_by(lambda one, data, **more: one.top_k(data, 1, **more))(data, **options),
        upgrade(MODEL).top_k(data, 1, **options),
    ):
        assert_alike([best for (best,) in found], expected)


@pytest.mark.parametrize("name", CASES)
def test_scoring(name):
    """The truths are what the options should give, so only they score 100."""
    data, options, expected = case(name)
    y, per_frame = [one.sequence for one in expected], among(options, *FRAMES)
    upgraded = upgrade(MODEL, **among(options, *LASTING))
    assert upgraded.score(data, y, **per_frame) == upgrade(MODEL).score(data, y, **options) == 100
    assert runless.make_scorer(**among(options, *LASTING))(MODEL, data, y, **per_frame) == 100
    assert runless.make_scorer()(upgraded, data, y, **per_frame) == 100
    methods = [options.pop("method", "map")]
    for model, given in ((MODEL, options), (upgraded, per_frame)):
        row = compare(model, data, y, methods=methods, **given).rows[-1]
        assert row["eds"] == 100
        assert row["certified"] in (None, 100 * np.mean([one.certified for one in expected]))


@pytest.mark.parametrize("name", LASTING)
def test_a_stream(name):
    data, options, expected = case(name)
    opening = [
        lambda: runless.stream(MODEL, 40, **options),
        lambda: runless.Stream(MODEL, 40, **options),
        lambda: runless.stream(upgrade(MODEL, **options), 40),
        lambda: runless.Stream(upgrade(MODEL, **options), 40),
        lambda: pickle.loads(pickle.dumps(runless.stream(MODEL, 40, **options))),
    ]
    for opened in opening:
        if name in ("lexicon", "length"):
            with pytest.raises(InputError, match=f"{name}= is about a whole order"):
                opened()
            continue
        for x, whole in zip(data, expected, strict=True):
            live = opened()
            assert tuple(one.label for one in live.push(x) + live.close()) == whole.sequence


def streamed(model, lag=12, **options):
    live = runless.stream(model, lag, **options)
    return live.push(np.vstack(X))  # only what windows have decided


@pytest.mark.parametrize("name", [*CHAIN, "method", "budget", "samples", "seed"])
def test_a_streams_windows(name):
    _, options, _ = case(name)
    found = streamed(MODEL, **options)
    assert streamed(upgrade(MODEL, **options)) == found != streamed(MODEL, **CASES[name][1])


@pytest.mark.filterwarnings("ignore:this calibration was tuned")
def test_an_upgradeds_default_method_overrules_its_calibrations(command):
    calibration = Calibration(0.5, method="viterbi")
    upgraded = upgrade(MODEL, calibration=calibration)
    expected = streamed(MODEL, calibration=calibration, method="map")
    assert streamed(upgraded) == expected != streamed(MODEL, calibration=calibration)
    assert all(row["decodings"][0]["certified"] for row in command("decode", upgraded))


@pytest.mark.parametrize("name", [name for name in LASTING if name in CHAIN + SEARCH])
def test_fitting_decodes_with_them(name, monkeypatch):
    data, options, expected = case(name)
    if name == "method":  # Viterbi takes a route of its own, which is not watched here
        options = {"method": "edit"}
    seen = []
    monkeypatch.setattr("runless.inference.decoding._model.Model.__init__", watching(seen))
    monkeypatch.setattr(_batch, "_answer_chunk", watching(seen, _batch._answer_chunk))
    upgrade(MODEL, **options).fit(data, [one.sequence for one in expected])
    if name == "calibration":  # which is what fitting replaces
        assert Calibration(switch_penalty=3) not in [one.calibration for one in seen]
    else:
        assert Options(**options).only(name) in [one.only(name) for one in seen]


def watching(seen, function=None):
    function = function or runless.inference.internal.Model.__init__

    def watched(*args):
        seen.extend(one for one in args if isinstance(one, Options))
        return function(*args)

    return watched


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    CASES["calibration"][0].save("calibration.json")
    CASES["grammar"][0].save("grammar.json")
    (tmp_path / "words.txt").write_text("\n".join(map(" ".join, CASES["lexicon"][0])))
    (tmp_path / "parts.txt").write_text("a\nb\na b\n")

    def run(line, model=MODEL, data=X, orders=None):
        (tmp_path / "model.pkl").write_bytes(pickle.dumps(model))
        rows = ["sequence,f,g,h" + ",order" * bool(orders)]
        for index, x in enumerate(data):
            order = [" ".join(orders[index])] if orders else []
            rows += [",".join([str(index), *map(str, row), *order]) for row in x]
        (tmp_path / "data.csv").write_text("\n".join(rows))
        files = ["model.pkl", "data.csv", "--allow-pickle", "-o", "out.jsonl"]
        assert main([*line.split(), *files]) == 0
        return list(map(json.loads, (tmp_path / "out.jsonl").read_text().splitlines()))

    return run


@pytest.mark.parametrize("is_saved", [False, True], ids=["flags", "a saved Upgraded"])
@pytest.mark.parametrize("name", LASTING)
def test_the_command(name, is_saved, command):
    data, options, expected = case(name)
    flags, model = ("", upgrade(MODEL, **options)) if is_saved else (CASES[name][2], MODEL)
    orders = [list(one.sequence) for one in expected]
    has_n_best = "method" not in options and name != "length"
    for more in ["", "--align", *["-n 1"] * has_n_best]:
        found = [row["decodings"][0] for row in command(f"decode {flags} {more}", model, data)]
        assert [(one["order"], one["certified"]) for one in found] == [
            (list(one.sequence), one.certified) for one in expected
        ]
    method = options.get("method", "map")
    line = f"evaluate --methods {method} {flags.removeprefix(f'--method {method}')}"
    assert command(line, model, data, orders)[-1]["eds"] == 100
    if name not in ("lexicon", "length"):
        segments = command(f"stream --lag 40 {flags}", model, data)
        assert [row["label"] for row in segments] == [label for one in orders for label in one]


def test_the_budget_of_sentences(command):
    lexicon = Lexicon(["a", "b", "ab"], delimiter="c", penalty=1)
    expected = runless.decode(MODEL, X, lexicon=lexicon, budget=1)
    assert not any(one.certified for one in expected)
    assert all(one.certified for one in runless.decode(MODEL, X, lexicon=lexicon))
    upgraded = upgrade(MODEL, lexicon=lexicon, budget=1)
    assert [best for (best,) in upgraded.top_k(X, 1)] == expected
    assert [upgraded.posterior(x).rank(lexicon, 1)[0] for x in X] == expected
    rows = command("decode --lexicon parts.txt --word-delimiter c --word-penalty 1 --budget 1 -n 1")
    assert not any(row["decodings"][0]["certified"] for row in rows)


Y = [one.sequence for one in runless.decode(MODEL, X)]
BATCH_CALLS = {
    "decode": lambda data, **options: runless.decode(MODEL, data, **options),
    "upgrade": lambda data, **options: upgrade(MODEL, **options).predict(data),
    "an Upgraded": lambda data, **options: runless.decode(upgrade(MODEL, **options), data),
    "predict": lambda data, **options: upgrade(MODEL).predict(data, **options),
    "top_k": lambda data, **options: upgrade(MODEL).top_k(data, 2, **options),
    "score": lambda data, **options: upgrade(MODEL).score(data, Y, **options),
    "scorer": lambda data, **options: runless.make_scorer(**options)(MODEL, data, Y),
    "scorer of an Upgraded": lambda data, **o: runless.make_scorer(**o)(upgrade(MODEL), data, Y),
    "compare": lambda data, **options: [
        row["eds"] for row in compare(MODEL, data, Y, methods=["map"], **options).rows
    ],
}


@pytest.mark.parametrize("call", BATCH_CALLS.values(), ids=BATCH_CALLS)
class TestHowTheWorkIsDone:
    @pytest.fixture
    def threads(self, monkeypatch):
        """Those of this process that have decoded."""
        seen, answer = set(), _batch._answer_chunk
        monkeypatch.setattr(
            _batch, "_answer_chunk", lambda *a: seen.add(threading.current_thread()) or answer(*a)
        )
        return seen

    def test_n_jobs(self, call, threads):
        expected = call(X)
        assert threads == {threading.current_thread()}
        assert call(X, n_jobs=2) == expected
        assert len(threads) > 1

    def test_client(self, call, threads, client):
        found = call(X, client=client)
        assert not threads
        assert found == call(X)

    def test_progress(self, call, capsys):
        call(X, progress=False)
        assert not capsys.readouterr().err
        call(X, progress=True)
        assert "100%" in capsys.readouterr().err

    def test_errors(self, call, recwarn):
        with pytest.raises(InputError, match="sequence 1, frame 1"):
            call(BAD)
        found = call(BAD, errors="collect")
        if isinstance(found, list) and len(found) == len(X):
            assert (found[1].sequence, found[1].frame) == (1, 1)
            assert found[2:] == call(X)[2:]
        else:
            assert "1 of the sequences failed" in str(recwarn.pop().message)
            assert found == 75 if isinstance(found, float) else found[-1] == 100


def test_collected_errors_leave_a_sequence_out_of_a_fit_and_of_every_row():
    frames = [list("a" * 10 + "b" * 10 + "c" * 10)] * 4
    joined, flat = np.vstack(BAD), np.concatenate(frames)
    with pytest.warns(UserWarning, match="left out. The first is sequence 1, frame 1"):
        fitted = upgrade(MODEL).fit(joined, flat, [30] * 4, groups=list("wxyz"), errors="collect")
    expected = upgrade(MODEL).fit([X[0], *X[2:]], frames[1:], groups=list("wyz"))
    assert fitted.calibration_ == expected.calibration_

    short = [X[0], X[1][:3], *X[2:]]  # which only the rows with min_duration cannot decode
    with pytest.warns(UserWarning, match="The first is sequence 1.*min_duration"):
        found = compare(MODEL, short, ["ab"] * 4, min_duration=5, errors="collect")
    expected = compare(MODEL, [X[0], *X[2:]], ["ab"] * 3, min_duration=5)
    assert [row["eds"] for row in found.rows] == [row["eds"] for row in expected.rows]


POTENTIALS = runless.potentials(MODEL, X[0])
ENTRY_POINTS = BATCH_CALLS | {
    "Upgraded": lambda _, **options: Upgraded(MODEL, **options),
    "set_params": lambda _, **options: upgrade(MODEL).set_params(**options),
    "fit": lambda data, **options: upgrade(MODEL).fit(data, **options),
    "its posterior": lambda data, **options: upgrade(MODEL).posterior(data[0], **options),
    "posterior": lambda data, **options: runless.posterior(MODEL, data[0], **options),
    "potentials": lambda data, **options: runless.potentials(MODEL, data[0], **options),
    "adapter_for": lambda _, **options: adapter_for(MODEL, **options),
    "stream": lambda _, **options: runless.stream(MODEL, 5, **options),
    "Stream": lambda _, **options: runless.Stream(MODEL, 5, **options),
    "Posterior": lambda _, **options: runless.Posterior(POTENTIALS, **options),
    "its decode": lambda _, **options: runless.Posterior(POTENTIALS).decode(**options),
    "decode_all": lambda _, **options: decode_all([POTENTIALS], **options),
    "calibrate": lambda _, **options: calibrate([POTENTIALS], **options),
}


@pytest.mark.parametrize("call", ENTRY_POINTS.values(), ids=ENTRY_POINTS)
def test_a_misspelt_option_gets_one_message(call):
    with pytest.raises(InputError) as caught:
        call(X, min_durtion=2)
    assert isinstance(caught.value, TypeError)
    assert str(caught.value) == "there is no option 'min_durtion'; did you mean 'min_duration'?"


def test_a_calls_own_parameters_are_suggested_too():
    with pytest.raises(InputError, match="did you mean 'lengths'"):
        runless.decode(MODEL, X, lenghts=[3])


def test_an_upgraded_inside_a_pipeline_is_not_taken_for_its_host():
    pipeline = pytest.importorskip("sklearn.pipeline").make_pipeline(upgrade(MODEL, length=3))
    with pytest.raises(runless.UnsupportedModelError, match="would lose its options"):
        runless.decode(pipeline, X)


def test_a_call_can_put_an_upgradeds_option_back_to_its_default():
    upgraded = upgrade(MODEL, method="viterbi", min_duration=4)
    plain = {"method": "map", "min_duration": None}
    expected = runless.decode(MODEL, X)
    assert runless.decode(upgraded, X, **plain) == upgraded.decode(X, **plain) == expected


@pytest.mark.parametrize("name", ["upgrade", "decode", "posterior", "potentials", "stream"])
def test_editors_see_every_option_with_its_default(name):
    function = getattr(runless, name)
    written = inspect.signature(function.__wrapped__).parameters
    assert list(written) == list(inspect.signature(function).parameters)
    for option in written.keys() & OPTIONS.keys() - {"method" if name == "stream" else ""}:
        assert written[option].default == OPTIONS[option].default
        assert f"  {option}: " in function.__doc__


def test_an_upgraded_has_every_lasting_option():
    defaults = {one.name: one.default for one in fields(Upgraded) if one.name in OPTIONS}
    lasting = OPTIONS.keys() - {*FRAMES, "of_adapter"}
    assert defaults == {name: OPTIONS[name].default for name in lasting}


@pytest.mark.parametrize("group", [CHAIN, SEARCH], ids=["chain", "search"])
def test_a_fast_path_is_told_of_any_option_that_it_does_not_name(group):
    for name in group:
        options = Options(**{name: CASES[name][0]})
        others = [other for other in group if other != name]
        assert options.sets_only(group, name)
        assert not options.sets_only(group, *others)


def test_another_method_does_not_inherit_the_settings_of_the_estimators(command):
    upgraded = upgrade(MODEL, method="edit", samples=5, budget=1)
    expected = runless.decode(MODEL, X, method="viterbi")
    assert upgraded.decode(X, method="viterbi") == expected
    assert runless.decode(upgraded, X, method="viterbi") == expected
    rows = command("decode --method viterbi", upgraded)
    assert [tuple(row["decodings"][0]["order"]) for row in rows] == [d.sequence for d in expected]
    assert len(command("decode -n 2", upgraded)) == len(X)
    with pytest.raises(InputError, match="length= goes with"):  # which says what the answer is
        upgrade(MODEL, length=2).predict(X, method="viterbi")
    assert upgrade(MODEL, length=2).top_k(X, 2, length=None) == upgrade(MODEL).top_k(X, 2)


def test_values_that_earlier_releases_let_pass():
    expected = runless.decode(MODEL, X[0])
    for options in ({"progress": 0}, {"progress": np.False_}, {"tolerance": None}):
        assert runless.decode(MODEL, X[0], **options) == expected
        assert upgrade(MODEL, **options).decode(X[0]) == expected
    assert compare(MODEL, X, Y, errors=None, method=None, tolerance=None).n_sequences == len(X)
    with pytest.raises(InputError, match="method= is not an option of compare"):
        compare(MODEL, X, Y, method="map")


def test_a_scorer_warns_of_options_that_an_upgraded_overrules(recwarn):
    scorer = runless.make_scorer(ignore="a", n_jobs=2)
    scorer(upgrade(MODEL, ignore=["a"], budget=50), X, Y)
    assert not recwarn
    with pytest.warns(UserWarning, match=r"not with the scorer's \(ignore\)"):
        assert scorer(upgrade(MODEL), X, Y) == 100


def test_a_client_is_checked_and_is_not_pickled(client):
    with pytest.raises(InputError, match=r"Client\(address\)"):
        runless.decode(MODEL, X, client="tcp://127.0.0.1:8786")
    kept = upgrade(MODEL, client=client), runless.make_scorer(client=client)
    upgraded, scorer = pickle.loads(pickle.dumps(kept))
    assert (upgraded.client, scorer(upgraded, X, Y)) == (None, 100)


def test_settings_that_a_call_has_no_use_for_were_always_let_pass(command):
    assert upgrade(MODEL, lexicon=["ab"]).top_k(X, 1) == Upgraded(
        MODEL, lexicon=["ab"], budget=5
    ).top_k(X, 1)
    rows = compare(upgrade(MODEL, method="positionwise", length=2), X, Y, lexicon=["abc"]).rows
    assert rows[-1]["decoder"] == "map+lexicon"
    command("decode")  # which writes the files
    arguments = "fit model.pkl data.csv --allow-pickle --method viterbi --budget 5 -o fitted.json"
    assert main(arguments.split()) == 0


def test_the_command_passes_over_what_is_about_the_estimator_alone(command):
    saved = upgrade(MODEL, calibrate=False, tolerance=0.1, n_jobs=2)
    assert command("stream --lag 9", saved) == command("stream --lag 9")


def test_a_subclass_may_have_attributes_named_as_options_are():
    upgraded = upgrade(MODEL, calibrate=False)
    upgraded.priors = "the user's own"
    assert upgraded.decode(X) == runless.decode(upgraded, X) == runless.decode(MODEL, X)
    assert not upgrade(upgraded).calibrate
