"""--fit, --method auto and --labels learn, on a pickled HMM."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import runless
from runless import Calibration, compress
from runless.evaluation import edit_score

hmm = pytest.importorskip("hmmlearn.hmm")

STAGES = ("wake", "light", "deep")
MEANS = (0.0, 2.5, 5.0)
MODEL = "hmm.pkl --allow-pickle"


def make_hmm(means):
    model = hmm.GaussianHMM(len(means))
    model.startprob_ = np.full(len(means), 1 / len(means))
    model.transmat_ = np.exp(runless.sticky_transition(len(means), 0.95))
    model.means_, model.covars_ = np.array(means)[:, None], np.ones((len(means), 1))
    model.n_features = 1
    return model


def recordings(seed, count, n_segments=6):
    """Stages of about 20 frames, in noise that drifts, so that an HMM is overconfident."""
    rng = np.random.default_rng(seed)
    found = []
    for _ in range(count):
        order = np.cumsum(rng.integers(1, 3, size=n_segments)) % 3
        path = order.repeat(rng.integers(15, 26, size=n_segments))
        noise = np.convolve(rng.normal(size=len(path) + 4), np.ones(5) / 5**0.5, "valid")
        found.append(((np.take(MEANS, path) + 1.2 * noise).round(3)[:, None], path))
    return found


def write(path, data, names=STAGES):
    rows = [
        f"r{index},{frame[0]},{names[state]}"
        for index, (x, states) in enumerate(data)
        for frame, state in zip(x, states, strict=True)
    ]
    Path(path).write_text("\n".join(["sequence,x,label", *rows, ""]))


def save(model):
    Path("hmm.pkl").write_bytes(pickle.dumps(model))
    return model


def orders(outcome):
    return [tuple(one["decodings"][0]["order"]) for one in outcome.objects]


@pytest.fixture
def nights(run):
    data = recordings(0, 12)
    write("nights.csv", data, names=range(3))
    return save(make_hmm(MEANS)), [x for x, _ in data], [path for _, path in data]


def test_fit_gives_what_the_library_gives_and_says_what_it_found(run, nights):
    model, X, _ = nights
    fitted = runless.upgrade(model).fit(X)
    line = f"decode {MODEL} --format jsonl"
    outcome = run(f"{line} nights.csv --fit --save-calibration c.json")
    assert orders(outcome) == fitted.predict(X) != orders(run(f"{line} nights.csv"))
    assert "fitted without labels, on 12 sequences" in outcome.err
    assert all(note in outcome.err for note in fitted.calibration_.notes[-2:])
    assert "frames on average" in outcome.err
    assert Calibration.load("c.json") == fitted.calibration_
    assert run(f"{line} nights.csv --calibration c.json").out == outcome.out
    assert run(f"{line} --fit", stdin=Path("nights.csv").read_bytes()).out == outcome.out


def test_fit_replaces_the_calibration_of_a_saved_estimator(run, nights):
    line = f"decode {MODEL} nights.csv --fit"
    expected = run(line).out
    save(runless.upgrade(nights[0], calibration=Calibration(switch_penalty=50)))
    assert run(line).out == expected


def test_evaluate_adds_rows_for_a_fit_that_never_reads_the_truths(run, nights):
    model, X, paths = nights
    line = f"evaluate {MODEL} nights.csv --methods map"
    rows = run(f"{line} --fit --save-calibration c.json").rows
    assert [row["decoder"] for row in rows] == ["viterbi", "map", "viterbi+fit", "map+fit"]
    assert rows[:2] == run(line).rows
    fitted = runless.upgrade(model).fit(X)
    assert float(rows[3]["eds"]) == pytest.approx(fitted.score(X, paths))
    viterbi = runless.upgrade(model, method="viterbi").fit(X)
    assert viterbi.calibration_ != fitted.calibration_
    assert float(rows[2]["eds"]) == pytest.approx(viterbi.score(X, paths))
    assert Calibration.load("c.json") == fitted.calibration_


def test_with_no_model_fit_is_implied(run, walks):
    for command in ("decode", "evaluate --methods map"):
        implied = run(f"{command} walks.csv")
        assert run(f"{command} walks.csv --fit --save-calibration c.json") == implied
    assert run("decode walks.csv --calibration c.json").out == run("decode walks.csv").out


def test_fit_holds_only_the_start_of_the_data(run, nights, monkeypatch):
    room = 3 * sum(map(len, nights[1][:4]))  # a score for each state, though there is one feature
    monkeypatch.setattr("runless._formats._scores._MOST_NUMBERS_HELD", room)
    outcome = run(f"decode {MODEL} nights.csv --fit")
    assert "on 4 sequences" in outcome.err
    assert len(outcome.rows) == 12


def test_fit_passes_over_a_bad_sequence_which_is_reported_once(run, nights):
    with open("nights.csv", "a") as file:
        file.write("bad,nan,0\n")
    outcome = run(f"decode {MODEL} nights.csv --fit -k", status=3)
    assert "on 12 sequences" in outcome.err
    assert outcome.err.count("sequence bad") == 1


@pytest.mark.parametrize("other", ["--calibration c.json", "--calibrate nights.csv"])
def test_fit_clashes_with_other_calibrations(run, nights, other, capsys):
    with pytest.raises(SystemExit, match="2"):
        run(f"decode {MODEL} nights.csv --fit {other}")
    assert "not allowed with argument --fit" in capsys.readouterr().err


def test_a_stream_refuses_fit_and_says_what_to_do(run, nights):
    assert "fit --no-labels" in run(f"stream {MODEL} nights.csv --lag 9 --fit", status=2).err


@pytest.mark.parametrize("command", ["decode", "decode --align", "stream --lag 40"])
@pytest.mark.parametrize("method", [None, "map", "edit"])
def test_auto_is_the_method_of_the_calibration(run, nights, command, method):
    calibration = Calibration(emission_scale=0.3, method=method)
    calibration.save("c.json")
    line = f"{command} {MODEL} nights.csv"
    expected = run(f"{line} --calibration c.json --method {method or 'map'}")
    assert run(f"{line} --calibration c.json --method auto") == expected
    save(runless.upgrade(nights[0], method="auto", calibration=calibration))
    assert run(line) == expected


def test_auto_is_chosen_by_the_fit_and_the_columns_follow(run, nights):
    model, X, paths = nights
    fitted = runless.upgrade(model, method="auto").fit(X, paths)
    method = fitted.calibration_.method
    line = f"decode {MODEL} nights.csv --method auto"
    outcome = run(f"{line} --calibrate nights.csv")
    assert fitted.calibration_.notes[-1] in outcome.err
    assert ("risk" in outcome.rows[0]) == (method == "edit")
    run(f"fit {MODEL} nights.csv --method auto -o c.json")
    assert Calibration.load("c.json") == fitted.calibration_
    assert run(f"decode {MODEL} nights.csv --calibration c.json").out == outcome.out
    assert orders(run(f"{line} --fit --format jsonl")) == fitted.fit(X).predict(X)


@pytest.fixture
def unnamed(run):
    """Four numbered states for three stages, in another order."""
    held, test = recordings(1, 12), recordings(2, 6)
    write("held.csv", held)
    write("test.csv", test)
    model = save(make_hmm([5.0, -0.5, 2.5, 0.5]))
    y = [[STAGES[state] for state in path] for _, path in held]
    return model, [x for x, _ in held], y, [x for x, _ in test], [path for _, path in test]


def test_labels_are_learnt_as_by_the_library(run, unnamed):
    model, X, y, test, paths = unnamed
    fitted = runless.upgrade(model, labels="learn").fit(X, y)
    run(f"fit {MODEL} held.csv --labels learn -o c.json")
    assert Calibration.load("c.json") == fitted.calibration_
    line = f"decode {MODEL} test.csv --format jsonl"
    for flags in ["", "--labels learn"]:
        assert orders(run(f"{line} --calibration c.json {flags}")) == fitted.predict(test)
    assert orders(run(f"{line} --labels learn --calibrate held.csv")) == fitted.predict(test)
    truths = [[STAGES[state] for state in compress(path)] for path in paths]
    assert edit_score(truths, fitted.predict(test)) > 75
    save(fitted)
    assert orders(run(line)) == fitted.predict(test)
    assert orders(run(f"{line} --calibrate held.csv")) == fitted.predict(test)


def test_evaluate_and_stream_use_learnt_labels(run, unnamed):
    model, _, _, test, paths = unnamed
    truths = [[STAGES[state] for state in path] for path in paths]
    learning = "test.csv --labels learn --calibrate held.csv"
    outcome = run(f"evaluate {MODEL} {learning} --methods map --align --save-calibration c.json")
    eds = {row["decoder"]: float(row["eds"]) for row in outcome.rows}
    calibration = Calibration.load("c.json")
    fitted = runless.upgrade(model, calibration=calibration)
    assert eds["map+calibration"] == pytest.approx(fitted.score(test, truths))
    host = runless.upgrade(
        model, calibration=Calibration(matching=calibration.matching), method="viterbi"
    )
    assert eds["viterbi"] == pytest.approx(host.score(test, truths))
    saved = "test.csv --calibration c.json"
    assert run(f"evaluate {MODEL} {saved} --methods map --align").out == outcome.out
    streamed = run(f"stream {MODEL} {learning} --lag 200")
    assert streamed.out == run(f"stream {MODEL} {saved} --lag 200").out
    assert [row["label"] for row in streamed.rows] == [a for b in fitted.predict(test) for a in b]


def test_flags_name_the_learnt_labels_and_every_format_writes_them(run, unnamed):
    run(f"fit {MODEL} held.csv --labels learn -o c.json")
    line = f"decode {MODEL} test.csv --calibration c.json"
    assert set(orders(run(f"{line} --format jsonl --pattern", "deep wake"))) == {("deep", "wake")}
    Path("words.txt").write_text("wake deep light\n")
    assert {row["order"] for row in run(f"{line} --lexicon words.txt").rows} == {"wake deep light"}
    rows = run(f"{line} --format segments --min-duration deep=30").rows
    assert min(int(r["stop"]) - int(r["start"]) for r in rows if r["label"] == "deep") >= 30
    for flags in ["-n 2", "--align", "--format table", "--format tsv", "-n 2 --format jsonl"]:
        assert all(stage in run(f"{line} {flags}").out for stage in STAGES)
    run(f"{line} --format audacity --frame-rate 1 -o tracks/")
    assert {text.split()[2] for text in Path("tracks/r0.txt").read_text().splitlines()} <= {*STAGES}
    assert "'0' is not among" in run(f"{line} --min-duration 0=3", status=2).err


def test_flags_name_labels_that_are_yet_to_be_learnt(run, unnamed):
    line = f"{MODEL} test.csv --labels learn --calibrate held.csv --ignore WAKE"
    found = orders(run(f"decode {line} --format jsonl --min-duration deep=3 --pattern", "deep .*"))
    assert {order[0] for order in found} == {"deep"}
    assert {label for order in found for label in order} == {"light", "deep"}
    assert float(run(f"evaluate {line} --methods map").rows[-1]["eds"]) > 70
    assert "'rem' is not among" in run(f"decode {line},rem", status=2).err


def test_integer_labels_pass_between_python_and_the_command(run, unnamed):
    model, X, y, test, paths = unnamed
    codes = (10, 0, 7)
    fitted = runless.upgrade(model, labels="learn")
    fitted.fit(X, [[codes[STAGES.index(stage)] for stage in one] for one in y])
    fitted.calibration_.save("python.json")
    write("held.csv", recordings(1, 12), names=[f"{code}.0" for code in codes])
    write("test.csv", recordings(2, 6), names=codes)
    run(f"fit {MODEL} held.csv --labels learn -o c.json")
    assert json.loads(Path("c.json").read_text()) == json.loads(Path("python.json").read_text())
    line = f"{MODEL} test.csv --calibration python.json"
    expected = fitted.score(test, [np.take(codes, path) for path in paths])
    assert float(run(f"evaluate {line} --methods map").rows[-1]["eds"]) == pytest.approx(expected)
    assert set(orders(run(f"decode {line} --format jsonl --pattern", "7 10"))) == {(7, 10)}


def test_a_classifiers_columns_can_be_learnt(run, walks):
    Path("walks.csv").write_text(Path("walks.csv").read_text().replace(",a,n,x,", ",c0,c1,c2,", 1))
    rows = run("evaluate walks.csv --labels learn --calibrate walks.csv --methods map").rows
    named = run("evaluate walks.csv --labels a,n,x --methods map").rows
    assert rows[0] == named[0]
    assert float(rows[-1]["eds"]) > float(rows[0]["eds"])


def test_learning_labels_needs_true_ones(run, unnamed):
    for line in ["decode", "decode --fit", "evaluate", "stream --lag 9"]:
        assert "--calibrate" in run(f"{line} {MODEL} test.csv --labels learn", status=2).err
    run(f"fit {MODEL} held.csv --labels learn --no-labels -o c.json", status=2)
    write("blank.csv", recordings(1, 2), names=["", "NA", "-1"])
    assert "true label" in run(f"fit {MODEL} blank.csv --labels learn -o c.json", status=1).err
    run(f"fit {MODEL} held.csv --labels learn -o c.json")
    line = f"decode {MODEL} test.csv --calibration c.json --labels a,b,c,d"
    assert "no other --labels" in run(line, status=2).err


def test_one_recording_is_fitted_and_scored_with_intervals(run, nights):
    write("long.csv", recordings(3, 1, n_segments=120), names=range(3))
    write("other.csv", recordings(4, 1, n_segments=120), names=range(3))
    run(f"fit {MODEL} long.csv -o c.json")
    row = run(f"evaluate {MODEL} other.csv --calibration c.json --methods map").rows[-1]
    assert row["sequences"] == "1"
    assert 0 < float(row["eds_gain_low"]) < float(row["eds_gain"]) < float(row["eds_gain_high"])


@pytest.mark.parametrize("command", ["evaluate --methods map", "fit -o c.json"])
def test_numbers_that_mean_something_else_are_pointed_out(run, nights, command):
    assert "--labels" not in run(f"{command} {MODEL} nights.csv").err
    write("coded.csv", recordings(0, 12), names=[2, 0, 1])
    warning = run(f"{command} {MODEL} coded.csv").err
    assert "--labels 2,0,1" in warning
    assert "--labels learn" in warning
