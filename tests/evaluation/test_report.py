import copy
import json
import re
from dataclasses import replace

import pytest

from runless._command import main
from runless.cyx import vector_path
from runless.evaluation.report import _runner, build, tasks
from runless.evaluation.report._markdown import render_markdown
from runless.evaluation.report._page import render_page
from runless.evaluation.report._sections import verdict
from runless.evaluation.report.baseline import Figures, find_regressions
from runless.evaluation.report.experiment import Settings
from runless.evaluation.report.hosts import installed_hosts

for package in ("sklearn", "matplotlib", "jinja2"):
    pytest.importorskip(package)
if not installed_hosts():
    pytest.skip("no host is installed", allow_module_level=True)

HOST = installed_hosts()[0]
PARTS = ["robot-100", "strokes", "gestures"]
SETTINGS = Settings(quick=True, hosts=(HOST,), data=None)
SPEED = {"name": "4 states", "ours": "map", "against": "predict", "ratio": 0.5, "target": 0.4}
SPEED |= {"ours_seconds": 0.01, "against_seconds": 0.02}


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
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    assert main(command(folder, "--jobs", 1)) == 0
    return folder


@pytest.fixture
def report(folder):
    return read(folder) | {"speed": [dict(SPEED)]}


@pytest.fixture
def replayed(folder, monkeypatch):
    """Answers each experiment from the first run, and lists those that were asked for."""
    records, asked = {one["name"]: one for one in read(folder)["experiments"]}, []
    monkeypatch.setattr(
        _runner, "run_experiment", lambda name, _: asked.append(name) or records[name]
    )
    return asked


def test_the_json_holds_every_decoder_and_names_what_was_skipped(folder, report):
    assert sorted(path.name for path in folder.iterdir()) == [
        *("report.html", "report.json", "report.md")
    ]
    assert (report["format"], report["version"]) == ("runless-report", 1)
    assert report["environment"]["vector_path"] == vector_path()
    robot, strokes, gestures = report["experiments"]
    assert "doi.org" in gestures["skipped"]
    rows = {(row["host"], row["decoder"]): row for row in robot["rows"]}
    assert len(rows) == 10
    ours = rows[HOST, "map+calibration"]
    for name, rival in [
        ("viterbi+calibration", rows[HOST, "viterbi+calibration"]),
        ("semi-markov", rows["semi-markov", "viterbi"]),
    ]:
        assert ours["versus"][name]["eds"][0] == pytest.approx(ours["eds"] - rival["eds"])
    assert sum(size for _, _, size in ours["reliability"]) == robot["sizes"]["test"]
    assert min(row["accuracy"] for row in strokes["recognition"]) > 50


def test_the_summary_shows_the_measured_figures(report):
    row = report["experiments"][1]["rows"][1]
    assert row["decoder"] == "viterbi"
    for text in (render_markdown(report), render_page(report)):
        assert f"{row['exact']:.1f} / {row['eds']:.1f}" in text
        assert "0.4 (missed)" in text
        assert "Skipped Gesture phases" in text


@pytest.mark.parametrize(
    ("gain", "outcome"),
    [((2, 0.1, 3), "win"), ((2, 0, 3), "tie"), ((0, 0, 0), "tie"), ((-2, -3, -0.1), "loss")],
)
def test_a_verdict_needs_an_interval_that_excludes_zero(gain, outcome):
    assert verdict(gain) == outcome


def test_the_page_needs_no_other_file(folder):
    page = (folder / "report.html").read_text("utf-8")
    addresses = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert sum(address.startswith("data:image/svg") for address in addresses) == 3
    assert all(address.startswith("data:") for address in addresses)


def test_text_stays_text(report):
    strokes = report["experiments"][1]
    strokes["title"] = report["environment"]["processor"] = "<i>a|b</i>"
    strokes["examples"][0]["truth"] = ["<i>"]
    assert "<i>" not in render_page(report)
    assert r"| \<i\>a\|b\</i\> |" in render_markdown(report)


def test_an_interrupted_run_resumes(folder, tmp_path, replayed, capsys):
    def interrupt(record, resumed):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        build.make_report(tmp_path, SETTINGS, PARTS, on_finish=interrupt)
    assert not (tmp_path / "report.json").exists()
    assert main(command(tmp_path, "--jobs", 1)) == 0
    assert replayed == PARTS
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
    # The second is skipped, so it ends first.
    assert main(command(other, "--only", "strokes,gestures", *more)) == 0
    assert [one["name"] for one in read(other)["experiments"]] == ["strokes", "gestures"]
    expected = [figure for figure in accuracies(read(folder)) if figure[0][0] == "strokes"]
    assert accuracies(read(other)) == expected


def test_local_processes_give_the_same_results_in_order(folder, tmp_path):
    check_same_in_order(folder, tmp_path, "--jobs", 2)


def test_a_dask_cluster_gives_the_same_results_in_order(folder, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "processes": True, "host": "127.0.0.1"}
    with distributed.LocalCluster(**options, dashboard_address="127.0.0.1:0") as cluster:
        check_same_in_order(folder, tmp_path, "--scheduler", cluster.scheduler_address)
        assert cluster.scheduler.task_prefixes["run_experiment"].state_counts["memory"] == 2


@pytest.mark.parametrize(
    ("rise", "more", "status"), [(0.9, [], 0), (3, [], 3), (3, ["--max-drop", 4], 0)]
)
def test_a_drop_past_the_threshold_fails(report, tmp_path, replayed, capsys, rise, more, status):
    report["experiments"][0]["rows"][4]["eds"] += rise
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
        "4 states, map against predict: the time ratio rose from 0.5 to 0.8"
    ]
    assert len(regressions(speed=[])) == 1
    assert len(regressions(experiments=report["experiments"][1:])) == 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": "other"}, "not the JSON of a runless report"),
        ({"version": 2}, "format version 2"),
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
    ("more", "message"),
    [(["--only", "robots"], "not 'robots'"), (["--data", "absent"], "not a folder")],
)
def test_bad_options_are_refused(tmp_path, capsys, more, message):
    assert main(command(tmp_path, *more)) == 1
    assert message in capsys.readouterr().err


def test_the_demo_reads_digits_with_a_host(monkeypatch, capsys):
    task = tasks.TASKS["digit-strings"]
    small = replace(task, load=lambda _: task.prepare(quick=True)[0])
    monkeypatch.setitem(tasks.TASKS, task.name, small)
    monkeypatch.setattr("runless.evaluation.report.hosts.installed_hosts", lambda: [HOST])
    assert main(["demo"]) == 0
    shown = capsys.readouterr().out
    assert f"Vector path: {vector_path()}" in shown
    assert re.search(r"^host +\d", shown, re.MULTILINE)
    eds = re.search(r"^map +\S+ +\S+ \(.*?\) +(\S+)", shown, re.MULTILINE)[1]
    assert float(eds) > 50
