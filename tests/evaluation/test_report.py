import copy
import json
import re
from dataclasses import replace

import pytest

from runless._command import main
from runless.cyx import vector_path
from runless.datasets._dataset import thinned
from runless.evaluation.report import _runner, build, experiment, tasks
from runless.evaluation.report._markdown import render_markdown
from runless.evaluation.report._page import render_page
from runless.evaluation.report._pairings import verdict
from runless.evaluation.report.baseline import Figures, find_regressions
from runless.evaluation.report.experiment import Settings
from runless.evaluation.report.hosts import installed_hosts

for package in ("sklearn", "matplotlib", "jinja2"):
    pytest.importorskip(package)
if not installed_hosts():
    pytest.skip("no host is installed", allow_module_level=True)

HOST = installed_hosts()[0]
PARTS = ["gestures", "strokes", "robot-100"]
SETTINGS = Settings(quick=True, hosts=(HOST,), data=None)
SPEED = {"name": "4 states", "ours": "map", "against": "predict", "ratio": 0.5, "target": 0.4}
SPEED |= {"ours_seconds": 0.01, "against_seconds": 0.02, "topic": "decoding", "check_passed": True}


def command(folder, *more):
    chosen = ["--only", ",".join(PARTS), "--hosts", HOST]
    return ["report", "--quick", "--output", str(folder), *chosen, *map(str, more)]


def read(folder):
    return json.loads((folder / "report.json").read_text())


def accuracies(report):
    return list(Figures.of(report).accuracies.items())


@pytest.fixture(scope="module", autouse=True)
def _no_data_folder():
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("RUNLESS_DATA", raising=False)
        yield


@pytest.fixture(scope="module")
def outcomes():
    return {}


@pytest.fixture(scope="module")
def folder(tmp_path_factory, outcomes):
    def record(piece, **options):
        return outcomes.setdefault(piece, experiment.run_piece(piece, **options))

    folder = tmp_path_factory.mktemp("report")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_runner, "run_piece", record)
        assert main(command(folder, "--jobs", 1)) == 0
    return folder


@pytest.fixture
def report(folder):
    return read(folder) | {"speed": [dict(SPEED)]}


@pytest.fixture
def replayed(folder, outcomes, monkeypatch):
    """Answers each piece from the first run, and lists the tasks that were asked for."""
    asked = []
    monkeypatch.setattr(
        _runner, "run_piece", lambda piece, **_: asked.append(piece.task) or outcomes[piece]
    )
    return asked


def test_the_json_holds_every_decoder_and_names_what_was_skipped(folder, report):
    assert sorted(path.name for path in folder.iterdir()) == [
        *("gains.svg", "report.html", "report.json", "report.md")
    ]
    assert (report["format"], report["version"]) == ("runless-report", 3)
    assert report["environment"]["vector_path"] == vector_path()
    gestures, strokes, robot = report["experiments"]
    assert "doi.org" in gestures["skipped"]
    rows = {row["decoder"]: row for row in robot["rows"] if row["host"] == HOST}
    rows["semi-markov"] = robot["rows"][-1]
    for name in ("host", "tuned", "viterbi+tuned+ngram", "fitted-ngram", "semi-markov"):
        for metric in ("exact", "eds"):
            gain = rows["fitted"][metric] - rows[name][metric]
            assert rows["fitted"]["versus"][name][metric][0] == pytest.approx(gain, abs=1e-9)
    (chosen,) = (one["method"] for one in robot["settings"] if one["decoder"] == "fitted")
    assert chosen in ("map", "edit")
    assert sum(size for _, _, size in rows["map+fitted"]["reliability"]) == robot["sizes"]["test"]
    assert min(row["accuracy"] for row in strokes["recognition"]) > 50


def test_the_report_opens_with_the_gains_of_the_tasks_that_ran(report):
    rows = {(row["host"], row["decoder"]): row["eds"] for row in report["experiments"][1]["rows"]}
    host = rows[HOST, "host"]
    ours = [rows[HOST, name] for name in ("tuned", "map", "map+unlabelled", "fitted")]
    text = render_markdown(report)
    before, line = text.split("| Single-stroke digits |")[:2]
    assert before.count("## ") == 1
    assert "(gains.svg)" in before
    gains = [float(gain) for gain in re.findall(r"(\S+) \(", line.splitlines()[0])]
    expected = [eds - host for eds in (*ours, rows["semi-markov", "viterbi"])]
    assert gains == pytest.approx(expected, abs=0.051)
    for shown in (text, render_page(report)):
        assert "0.4 (missed)" in shown
        assert shown.count("Gesture") == shown.count("Skipped Gesture phases") == 1
        assert not re.search("Pen digits|Spoken|classifier|Streaming|mode filter", shown)


def test_a_failing_piece_loses_no_other(outcomes, tmp_path, replayed, monkeypatch, capsys):
    piece = experiment.Piece("strokes", ("semi-markov",), 0)
    monkeypatch.setattr(experiment, "train", lambda *_: 1 / 0)
    monkeypatch.setitem(outcomes, piece, experiment.run_piece(piece, SETTINGS))
    assert main(command(tmp_path, "--jobs", 1)) == 1
    message = "strokes, semi-markov failed: ZeroDivisionError"
    assert message in capsys.readouterr().err
    assert message in (tmp_path / "report.html").read_text("utf-8")
    _, strokes, robot = read(tmp_path)["experiments"]
    assert {row["host"] for row in strokes["rows"]} == {HOST}
    assert {row["host"] for row in robot["rows"]} == {HOST, "semi-markov"}
    assert [path.name for path in (tmp_path / "unfinished").iterdir()] == ["robot-100.json"]


def test_a_task_that_cannot_be_scored_loses_no_other(outcomes, tmp_path, replayed, monkeypatch):
    piece = experiment.Piece("strokes", (HOST,), 0)
    monkeypatch.setitem(outcomes, piece, replace(outcomes[piece], test=[]))
    assert main(command(tmp_path, "--jobs", 1)) == 1
    report = read(tmp_path)
    assert [(one["part"], one["step"]) for one in report["failures"]] == [("strokes", "scoring")]
    assert report["experiments"][2]["rows"]


@pytest.mark.parametrize(
    ("gain", "outcome"),
    [((2, 0.1, 3), "win"), ((2, 0, 3), "tie"), ((0, 0, 0), "tie"), ((-2, -3, -0.1), "loss")],
)
def test_a_verdict_needs_an_interval_that_excludes_zero(gain, outcome):
    assert verdict(gain) == outcome


def test_the_page_needs_no_other_file(folder):
    page = (folder / "report.html").read_text("utf-8")
    addresses = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert sum(address.startswith("data:image/svg") for address in addresses) == 4
    assert all(address.startswith("data:") for address in addresses)


def test_text_stays_text(report):
    strokes = report["experiments"][1]
    strokes["title"] = report["environment"]["processor"] = "<i>a|b</i>"
    strokes["examples"] = [{"index": 0, "host": HOST, "truth": ["<i>"], "answers": []}]
    assert "<i>" not in render_page(report)
    assert r"| \<i\>a\|b\</i\> |" in render_markdown(report)


def test_an_interrupted_run_resumes(folder, tmp_path, replayed, capsys):
    def interrupt(record, resumed):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        build.make_report(tmp_path, SETTINGS, PARTS, on_finish=interrupt)
    assert not (tmp_path / "report.json").exists()
    assert main(command(tmp_path, "--jobs", 1)) == 0
    assert replayed == 2 * ["robot-100"] + 2 * ["gestures"] * 2 + 2 * ["strokes"]  # longest first
    assert "[1/3] robot-100 kept from an interrupted run" in capsys.readouterr().err
    assert read(tmp_path)["experiments"] == read(folder)["experiments"]


def test_a_checkpoint_counts_only_if_whole_and_for_the_same_settings_and_code(
    tmp_path, monkeypatch
):
    def load(settings=SETTINGS):
        return _runner.Checkpoints(tmp_path, settings).load("strokes")

    monkeypatch.setattr(_runner, "code_digest", lambda: "before")
    _runner.Checkpoints(tmp_path, SETTINGS).save({"name": "strokes"})
    assert load() == {"name": "strokes"}
    assert load(replace(SETTINGS, quick=False)) is None
    with monkeypatch.context() as patch:
        patch.setattr(_runner, "code_digest", lambda: "after")
        assert load() is None
    (tmp_path / "strokes.json").write_text('{"stamp": {')
    assert load() is None


def check_same_in_order(folder, other, *more):
    assert main(command(other, "--only", "strokes,gestures", *more)) == 0
    assert [one["name"] for one in read(other)["experiments"]] == ["gestures", "strokes"]
    expected = [figure for figure in accuracies(read(folder)) if figure[0][0] == "strokes"]
    assert accuracies(read(other)) == expected


def test_local_processes_give_the_same_results_in_order(folder, tmp_path):
    check_same_in_order(folder, tmp_path, "--jobs", 2)


def test_a_dask_cluster_gives_the_same_results_in_order(folder, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "processes": True, "host": "127.0.0.1"}
    with distributed.LocalCluster(**options, dashboard_address="127.0.0.1:0") as cluster:
        check_same_in_order(folder, tmp_path, "--scheduler", cluster.scheduler_address)
        assert cluster.scheduler.task_prefixes["run_piece"].state_counts["memory"] == 6


@pytest.mark.parametrize(
    ("rise", "more", "status"), [(0.9, [], 0), (3, [], 3), (3, ["--max-drop", 4], 0)]
)
def test_a_drop_past_the_threshold_fails(report, tmp_path, replayed, capsys, rise, more, status):
    report["experiments"][2]["rows"][4]["eds"] += rise
    (tmp_path / "report.json").write_text(json.dumps(report))
    arguments = command(tmp_path, "--jobs", 1, "--baseline", tmp_path / "report.json", *more)
    assert main(arguments) == status
    assert (f"robot-100, {HOST}, map: EDS fell" in capsys.readouterr().err) == bool(status)


def test_a_slower_ratio_or_a_missing_figure_is_a_regression(report):
    def regressions(**changes):
        new = Figures.of(copy.deepcopy(report) | changes)
        return find_regressions(Figures.of(report), new, max_drop=1, max_slowdown=1.5)

    assert regressions(speed=[SPEED | {"ratio": 0.7}]) == []
    assert regressions(speed=[SPEED | {"ratio": 0.8}]) == [
        "4 states, map against predict: the ratio rose from 0.5 to 0.8"
    ]
    assert len(regressions(speed=[])) == 1
    assert len(regressions(experiments=report["experiments"][:2])) == 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": "other"}, "not the JSON of a runless report"),
        ({"version": 4}, "format version 4"),
        ({"quick": False}, "without --quick"),
        ({"experiments": [{}]}, "damaged"),
        ({"speed": [SPEED | {"ratio": float("nan")}]}, "damaged"),
        ({"experiments": []}, "no figure in common"),
    ],
)
def test_a_bad_baseline_is_refused_before_the_run(report, tmp_path, capsys, changes, message):
    (tmp_path / "old.json").write_text(json.dumps(report | changes))
    assert main(command(tmp_path / "new", "--baseline", tmp_path / "old.json")) == 1
    assert message in capsys.readouterr().err
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    ("more", "status", "message"),
    [
        (["--only", "stroke"], 2, "not 'stroke'; did you mean strokes?"),
        (["--hosts", "torch"], 2, "not 'torch'"),
        (["--jobs", 0], 2, "--jobs must be"),
        (["--data", "absent"], 1, "not a folder"),
    ],
)
def test_bad_options_are_refused(tmp_path, capsys, more, status, message):
    assert main(command(tmp_path, *more)) == status
    assert message in capsys.readouterr().err


def test_the_demo_counts_what_was_mended_and_spoilt(monkeypatch, capsys):
    for name in ("digit-strings", "strokes"):
        small = thinned(tasks.TASKS[name].load()[0], 30, 4, 50)
        monkeypatch.setitem(
            tasks.TASKS, name, replace(tasks.TASKS[name], read=lambda _, d=small: d)
        )
    monkeypatch.setattr("runless.evaluation.report.hosts.installed_hosts", lambda: [HOST])
    assert main(["demo"]) == 0
    shown = capsys.readouterr().out
    hosts = re.findall(rf"{HOST} +([\d.]+) +[\d.]+$", shown, re.MULTILINE)
    fitted = re.findall(r"runless fitted +([\d.]+) .* (\d+) +(\d+)$", shown, re.MULTILINE)
    assert len(hosts) == 2
    for before, (after, mended, spoilt) in zip(hosts, fitted, strict=True):
        assert float(after) - float(before) == pytest.approx(2 * (int(mended) - int(spoilt)))
    for verb, column in (("mended", 1), ("spoilt", 2)):
        assert shown.count(f"that fitting {verb}:") == sum(row[column] != "0" for row in fitted)
