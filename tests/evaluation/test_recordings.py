"""The report on few, long recordings, under hosts that their own libraries train."""

import json

import numpy as np
import pytest

import runless
from runless import datasets
from runless.evaluation import edit_score
from runless.evaluation._answers import Answers
from runless.evaluation.report._sections import opening
from runless.evaluation.report._summary import summarise
from runless.evaluation.report._trial import Findings, Key, Trial
from runless.evaluation.report.baseline import read_baseline
from runless.evaluation.report.estimators import ESTIMATORS
from runless.evaluation.report.experiment import Outcome, Piece, Settings, pieces_of, run_piece
from runless.evaluation.report.tasks import TASKS

LABELS = np.array(["rest", "walk", "run"])


def recording(seed, n_segments=24):
    rng = np.random.default_rng(seed)
    order = np.cumsum(rng.integers(1, 3, n_segments)) % 3
    path = np.repeat(order, rng.integers(8, 20, n_segments))
    frames = 3 * np.eye(3)[path] + rng.normal(size=(len(path), 3))
    return datasets.Example(frames, tuple(LABELS[path].tolist()), seed)


DATA = datasets.Dataset([recording(0), recording(1)], [recording(2)], [recording(3)], "vectors")


@pytest.mark.parametrize("host", ESTIMATORS)
def test_runless_fitted_is_the_one_call_on_the_held_out_recording(host):
    pytest.importorskip("hmmlearn" if "baum-welch" in host else "sklearn")
    fitted, findings = ESTIMATORS[host].fit(DATA), Findings()
    assert set(fitted.labels.values()) == set(LABELS)
    Trial(host, fitted, TASKS["occupancy"], DATA, findings).run()
    assert findings.failures == []

    options = {"labels": "learn"} if "baum-welch" in host else {}
    decoder = runless.upgrade(fitted.model, method="auto", **options)
    decoder.fit(fitted.inputs(DATA.held_out), [one.labels for one in DATA.held_out])
    assert findings.settings[host, "fitted"]["description"] == decoder.calibration_.describe()
    expected = list(map(tuple, decoder.predict(fitted.inputs(DATA.test))))
    assert findings.answers[host, "fitted"].orders == expected
    truth, theirs = [DATA.test[0].order], findings.answers[host, "host"].orders
    assert edit_score(truth, expected) >= edit_score(truth, theirs)
    names = {key.decoder for key in findings.answers}
    assert {"host", "map", "tuned", "map+unlabelled", "map+fitted"} < names
    assert ("mode-filter" in names) == ("baum-welch" not in host)


def test_frame_accuracy_counts_frames_and_a_task_of_several_hosts_has_no_mean():
    def outcome(host, fold, labels, spans):
        findings = Findings({Key(host, "host"): Answers.of_spans([spans], 0.0)})
        test = [datasets.Example(None, tuple(labels), fold)]
        return Outcome(Piece("", (host,), fold), findings, test, {"train": 1, "held_out": 1})

    folds = [("aab", [("a", 0, 1), ("b", 1, 3)]), ("aaaabbb", [("a", 0, 7)])]
    hosts = TASKS["occupancy"].models
    outcomes = [outcome(host, fold, *one) for host in hosts for fold, one in enumerate(folds)]
    rows = summarise(TASKS["occupancy"], outcomes)["rows"]
    assert {row["host"]: row["frame_accuracy"] for row in rows} == dict.fromkeys(hosts, 60)


def test_a_host_runs_only_if_its_library_was_chosen():
    def hosts(task, *chosen):
        return [piece.hosts[0] for piece in pieces_of(task, Settings(True, chosen, None))]

    assert hosts("sleep", "hmmlearn", "pomegranate") == ["hmmlearn", "baum-welch", "forest"]
    assert hosts("sleep", "crfsuite") == ["forest"]
    assert hosts("occupancy", "crfsuite") == []
    assert summarise(TASKS["occupancy"], [])["skipped"] == "it needs hmmlearn"


@pytest.mark.parametrize(("version", "decoders"), [(2, {"map"}), (3, {"map", "fitted"})])
def test_a_baseline_holds_the_rows_that_this_run_can_repeat(tmp_path, version, decoders):
    rows = [
        {"host": host, "decoder": decoder, "exact": 0, "eds": 50}
        for host in TASKS["sleep"].models
        for decoder in ("map", "fitted")
    ]
    report = {"format": "runless-report", "version": version, "quick": True, "speed": []}
    report["experiments"] = [{"name": "sleep", "rows": rows, "recognition": []}]
    (tmp_path / "old.json").write_text(json.dumps(report))
    figures = read_baseline(tmp_path / "old.json", quick=True, parts=["sleep"], hosts=["crfsuite"])
    assert {key[1:3] for key in figures.accuracies} == {("forest", name) for name in decoders}


def test_the_quick_run_on_real_tracks_names_both_kinds_of_hmm(data_folder):
    pytest.importorskip("hmmlearn")
    pytest.importorskip("threadpoolctl")
    settings = Settings(True, ("hmmlearn",), str(data_folder))
    outcomes = [run_piece(piece, settings) for piece in pieces_of("gaze-images", settings)]
    record = summarise(TASKS["gaze-images"], outcomes)
    assert record["failures"] == []
    assert {len(one.labels) for one in outcomes[0].test} == {600}
    table = opening({"experiments": [record]}).table
    assert [row[1] for row in table.rows] == ["HMM", "Baum-Welch HMM"]
    assert list(table.head[3:]) == [
        *("tuned Viterbi", "plain map", "runless, no labels", "runless fitted")
    ]
