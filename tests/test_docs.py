"""Runs the examples of the README and the manual: a page's blocks in order, in one namespace."""

import doctest
import os
import re
import subprocess
import sysconfig
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|pycon|console)\n(.*?)^```", re.DOTALL | re.MULTILINE)
OPTIONAL = re.compile(
    "dask|distributed|hmmlearn|jinja2|joblib|matplotlib|pandas|pomegranate|pycrfsuite|sklearn.*|torch.*"
)


def run_session(text, namespace, name):
    test = doctest.DocTestParser().get_doctest(text, {}, name, name, 0)
    test.globs = namespace
    try:
        doctest.DebugRunner(optionflags=doctest.ELLIPSIS).run(test, clear_globs=False)
    except doctest.UnexpectedException as wrapped:
        raise wrapped.exc_info[1] from None
    except doctest.DocTestFailure as failure:
        pytest.fail(f"{name}: {failure.example.source} gave\n{failure.got}", pytrace=False)


def run_commands(text):
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    for command in re.findall(r"^\$ (runless.*)", text.replace("\\\n", " "), re.MULTILINE):
        subprocess.run(command, shell=True, check=True, env=os.environ | {"PATH": path})


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda p: p.name
)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    namespace = {"__name__": "example"}
    try:
        for kind, text in BLOCK.findall(page.read_text("utf-8")):
            if kind == "python":
                exec(compile(text, page.name, "exec", dont_inherit=True), namespace)
            elif kind == "pycon":
                run_session(text, namespace, page.name)
            else:
                run_commands(text)
    except ImportError as error:
        if not OPTIONAL.fullmatch(error.name or ""):
            raise
        pytest.skip(f"the rest of the page needs {error.name}")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_within_the_project_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text("utf-8")
    ):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
