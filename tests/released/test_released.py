"""What each release stored still opens with the same answers, and what it offered is still there.

Each folder beside this file was written by the release that it is named after. Never edit one.
"""

import csv
import json
import pickle
import re
import shlex
import shutil
from pathlib import Path

import pytest
from manual import run_examples
from released import interface, stored

import runless
from runless._command import main
from runless._predictions import Predictions

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/names.json"))
# What `fit` finds may change with its method. The manual's score must stay in the nineties.
FITTED = re.compile(r"(>>> .*\.fit\(.*\n)9\d\n(>>> .*describe.*\n)[^`]*")
# A lower score, after a fit without labels, may rise and must not fall.
RISING = re.compile(r"(>>> .*\.fit\(.*)\n([1-8]\d)\n(>>> .*describe.*\n)[^`]*")
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


@pytest.fixture
def release(request, tmp_path, monkeypatch):
    """A copy of the release's folder, as the working directory."""
    monkeypatch.chdir(shutil.copytree(request.param, tmp_path / "release"))
    monkeypatch.setenv("MPLBACKEND", "agg")


def for_each(*patterns):
    """Run a test on each such file of each release. It gets the file's path in the release."""
    found = [(one, path) for one in RELEASES for glob in patterns for path in one.glob(glob)]
    cases = sorted((folder, path.relative_to(folder).as_posix()) for folder, path in found)
    ids = [f"{folder.name}/{name}" for folder, name in cases]
    return pytest.mark.parametrize(("release", "name"), cases, ids=ids, indirect=["release"])


def read(name):
    return json.loads(Path(name).read_bytes())


def assert_holds(new, old):
    """All of `old` is in `new`, up to rounding. A mapping may have gained keys."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert_holds(new[key], value)
    elif isinstance(old, list):
        for pair in zip(new, old, strict=True):
            assert_holds(*pair)
    else:
        assert new == (pytest.approx(old, rel=1e-9, abs=1e-9) if type(old) is float else old)


def rows_of(name):
    def value(cell):
        try:
            return float(cell)
        except ValueError:
            return cell

    lines = Path(name).read_text("utf-8").splitlines()
    if name.endswith(".jsonl"):
        return list(map(json.loads, lines))
    return [{key: value(cell) for key, cell in row.items()} for row in csv.DictReader(lines)]


@pytest.mark.usefixtures("release")
class TestStored:
    @for_each("*.pickle")
    def test_a_pickle(self, name):
        pickled, name = Path(name).read_bytes(), Path(name).stem
        if b"numpy._core" in pickled:
            pytest.importorskip("numpy._core", reason="this numpy cannot read numpy 2's pickles")
        value = pickle.loads(pickled)
        kind = name.partition("-")[0]
        assert type(value) is (Predictions if kind == "Predictions" else getattr(runless, kind))
        assert_holds(stored.answer(name, value), read("answers.json")[name])
        again = pickle.loads(pickle.dumps(value))
        assert_holds(stored.answer(name, again), read("answers.json")[name])

    @for_each(*stored.SAVED.values())
    def test_json_and_the_same_saved_again(self, name):
        (key,) = (key for key, saved in stored.SAVED.items() if saved == name)
        kind = getattr(runless, key.partition("-")[0])
        kind.load(name).save("again.json")
        for path in (name, "again.json"):
            assert_holds(stored.answer(key, kind.load(path)), read("answers.json")[key])

    @for_each(*stored.COMMANDS)
    def test_the_command_on_its_models_and_data(self, name):
        assert main([*shlex.split(stored.COMMANDS[name]), "-o", f"new-{name}"]) == 0
        assert_holds(rows_of(f"new-{name}"), rows_of(name))

    @for_each("report.json")
    def test_a_report_serves_as_a_baseline(self, name, capsys):
        for needed in ("hmmlearn", "matplotlib", "jinja2"):
            pytest.importorskip(needed)
        arguments = f"report --quick --only strokes --hosts hmmlearn --jobs 1 --baseline {name}"
        assert main(shlex.split(arguments)) == 0
        assert "no regression in" in capsys.readouterr().err


@pytest.mark.usefixtures("release")
class TestOffered:
    @for_each("manual/*.md")
    def test_the_manual(self, name):
        path = Path(name)
        text = FITTED.sub(r"\g<1>9...\n\2emission scale ...\n", path.read_text("utf-8"))
        text = RISING.sub(r"\1 >= \2\nTrue\n\3emission scale ...\n", text)
        text = text.replace("map+calibration 89 True", "map+calibration 8... True")  # fitted too
        path.write_text(text, "utf-8")
        run_examples(path)

    @for_each("names.json")
    def test_names_and_parameters(self, name):
        now, released = interface.public_names(), read(name)
        assert [public for public in released if public not in now] == []
        broken = {public: breaks(old, now[public]) for public, old in released.items() if old}
        assert {public: causes for public, causes in broken.items() if causes} == {}

    @for_each("options.json")
    def test_options(self, name):
        now = interface.command_options()
        for command, options in read(name).items():
            for flag, choices in options.items():
                assert set(choices) <= set(now[command][flag]), f"{command} {flag}"


def breaks(old, new):
    """Why a call that suited the old parameters may not suit the new."""
    by_name = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    causes = []
    for place, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR_"):
            if kind not in [kind for _, kind, _ in new]:
                causes.append(f"*{name} is gone")
        elif name not in by_name:
            causes.append(f"{name} is gone")
        elif kind in POSITIONAL and by_name[name][:2] != (place, kind):
            causes.append(f"{name} has moved")
        elif default not in (None, by_name[name][2]):
            causes.append(f"{name} has another default")
    known = [name for name, _, _ in old]
    required = [name for name, kind, default in new if default is None and kind[:4] != "VAR_"]
    return causes + [f"{name} is new and required" for name in required if name not in known]


@pytest.mark.parametrize(
    ("changed", "cause"),
    [
        (lambda a, *, c=2, **rest: 0, "b is gone"),
        (lambda a, z=0, b=1, *, c=2, **rest: 0, "b has moved"),
        (lambda a, b=1, *, c=3, **rest: 0, "c has another default"),
        (lambda a, b=1, *, c=2: 0, "*rest is gone"),
        (lambda a, b=1, *, c=2, z, **rest: 0, "z is new and required"),
    ],
)
def test_each_kind_of_break_is_seen(changed, cause):
    released = interface.parameters(lambda a, b=1, *, c=2, **rest: 0)
    assert breaks(released, interface.parameters(changed)) == [cause]
