"""The README and the manual: examples give what they show, links lead somewhere, claims hold."""

import pickletools
import re
import runpy
from pathlib import Path

import pytest
from manual import BLOCK, run_commands, run_examples

import runless

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
LINK = re.compile(r"\[([^]]*)\]\((?!http)([^)#\s]*)#?([^)\s]*)\)")


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def read(name):
    (page,) = [page for page in PAGES if page.name == name]
    return page.read_text("utf-8")


def sections(text):
    """Each heading's anchor, and the text up to the next heading of its level or above."""
    prose = re.sub(r"^```.*?^```", lambda code: code[0].replace("#", " "), text, flags=re.S | re.M)
    found = {"": text}
    for heading in re.finditer(r"^(#+) (.*)", prose, re.MULTILINE):
        anchor = re.sub(r"[^\w -]", "", heading[2]).lower().replace(" ", "-")
        body, *_ = re.split(rf"\n#{{1,{len(heading[1])}}} ", prose[heading.start() :])
        found[anchor] = body
    return found


def linked_text(page, target, anchor):
    return sections((page.parent / target if target else page).read_text("utf-8"))[anchor]


def table(name, anchor):
    """The rows of a section's tables, each as a dict by the first table's headings."""
    lines = [line for line in sections(read(name))[anchor].splitlines() if line.startswith("|")]
    head, _, *rows = ([cell.strip() for cell in line.strip("|").split("|")] for line in lines)
    return [dict(zip(head, row, strict=True)) for row in rows]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=name_of
)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    run_examples(page)


def test_a_command_that_shows_the_wrong_output_fails():
    run_commands("$ echo 0.574\n0.574\n", "page")
    with pytest.raises(pytest.fail.Exception, match=r"gave\s+0\.574"):
        run_commands("$ echo 0.574\n0.575\n", "page")


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_within_the_project_lead_somewhere(page):
    for _, target, anchor in LINK.findall(page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            assert anchor in sections(linked.read_text("utf-8")), target


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_to_text_about_what_they_name(page):
    """What they name is code in a link's text, or a command in the same row of a table."""
    for line in page.read_text("utf-8").splitlines():
        links = [link for link in LINK.findall(line) if link[1].endswith(".md") or not link[1]]
        texts = [linked_text(page, target, anchor).lower() for _, target, anchor in links]
        for (words, *_), text in zip(links, texts, strict=True):
            for name in re.findall(r"`(?:runless[ .])?([\w-]+)", words):
                assert name.lower() in text, line
        if links and line.startswith("|"):
            for command in re.findall(r"`runless (\w+)", line):
                assert any(re.search(rf"\b{command}\b", text) for text in texts), line


def test_nothing_says_to_install_runless_by_name():
    """It is not on PyPI, so the way to an extra is `pip install ".[plot]"` in a clone."""
    folders = "adapters command cyx datasets evaluation formats inference plugins"
    sources = [path for folder in folders.split() for path in (ROOT / folder).rglob("*.py*")]
    by_name = re.compile(r"runless\[|pip install\W+runless")
    texts = [path for path in PAGES + sources if path.suffix in (".md", ".py", ".pyx")]
    assert [name_of(path) for path in texts if by_name.search(path.read_text("utf-8"))] == []


def test_the_files_that_the_architecture_names_exist():
    named = re.findall(r"`([a-z]+/[\w/.]*)`", sections(read("architecture.md"))["architecture"])
    in_the_tree = [name for name in named if not name.startswith(("build/", "report/"))]
    assert len(in_the_tree) > 10
    assert [name for name in in_the_tree if not (ROOT / name).exists()] == []


def test_the_architecture_lists_the_modules_that_released_pickles_name():
    named = {
        word
        for path in (ROOT / "tests" / "released").glob("*/*.pickle")
        for _, argument, _ in pickletools.genops(path.read_bytes())
        if isinstance(argument, str)
        for word in re.findall(r"^runless\.[\w.]+", argument)
    }
    listed = re.findall(r"^\| `(runless\.[\w.]+)` \|", read("architecture.md"), re.MULTILINE)
    assert sorted(listed) == sorted(named)


def test_the_tables_of_options_are_those_of_the_code():
    updated = runpy.run_path(str(ROOT / "docs" / "option_tables.py"))["updated"]
    assert read("options.md") == updated(read("options.md")), "run python docs/option_tables.py"


def real_pairs(anchor):
    """A table of results by task and model, less the synthetic tasks."""
    rows = table("results.md", anchor)
    real = (row for row in rows if not row["Task"].startswith(("Robot", "Single-stroke")))
    return {(row["Task"], row["Model"]): row for row in real}


def numbers(cell):
    return [float(number) for number in re.findall(r"[-+]?\d+\.\d+", cell)]


def assert_the_readme_says(*claims):
    text = " ".join(read("README.md").split())
    assert [claim for claim in claims if claim not in text] == []


def test_the_readmes_accuracy_is_that_of_the_results():
    gains, scores = real_pairs("gain-over-the-host"), real_pairs("exact--eds")

    def count(column, mark):
        return sum(mark in row[column] for row in gains.values())

    def from_to(task, model, column):
        before, after = (numbers(scores[task, model][name])[-1] for name in ("host", column))
        return f"from {before:.0f} to {after:.0f}"

    assert not count("runless fitted", "▼")
    assert_the_readme_says(
        f"beats the host on {count('runless fitted', '▲')} of {len(gains)} real pairs",
        f"Spoken digits go {from_to('Spoken digits', 'HMM', 'runless fitted')}",
        f"ECG waves {from_to('ECG waves', 'Baum-Welch HMM', 'runless fitted')}",
        f"classifiers {from_to('Action segmentation', 'mean of 7', 'runless fitted')}",
        f"wins on {count('runless, no labels', '▲')} and loses on "
        f"{count('runless, no labels', '▼')}",
        f"spoken digits {from_to('Spoken digits', 'HMM', 'runless, no labels')}",
        f"loses to the host on {count('plain map', '▼')} of the {len(gains)} pairs, and wins on "
        f"{count('plain map', '▲')}",
    )


def test_the_readme_promises_of_30_sequences_what_the_results_show():
    cells = [row["30 sequences"] for row in real_pairs("what-labelled-sequences-buy").values()]
    gains = [gain for cell in cells for gain in numbers(cell)[:1]]
    assert_the_readme_says(
        f"Of {len(gains)} real pairs, {sum(gain > 30 for gain in gains)} gain over 30 points on "
        f"average, and {sum(gain < 1 for gain in gains)} under a point"
    )


def test_the_readmes_speeds_are_those_of_the_benchmarks():
    def ratios(anchor, ours, against):
        rows = table("performance.md", anchor)
        calls = (row for row in rows if (row["Our call"], row["Against"]) == (ours, against))
        return [float(row["Ratio"]) for row in calls if "memory" not in row["Case"]]

    unfitted = ratios("decoding", "map", "hmmlearn predict")
    (hmm,) = ratios("fitting", "map after fit", "hmmlearn predict")
    (crf,) = ratios("fitting", "map after fit", "crfsuite predict")
    assert_the_readme_says(
        f"unfitted.** The proved best order takes {min(unfitted):.1f} to {max(unfitted):.1f} of",
        f"takes {hmm:.1f} of hmmlearn's time and {crf:.1f} times CRFsuite's",
    )


def test_map_is_as_long_on_the_gestures_crf_as_the_results_say(data_folder):
    pytest.importorskip("sklearn_crfsuite")
    from runless.evaluation.report.hosts import Training, fit_host

    found = true = 0
    for fold in range(7):
        data = runless.datasets.gestures(data_folder, fold=fold)
        host = fit_host("crfsuite", data, Training(c2=100))
        decodings = runless.decode(host.model, host.inputs(data.test), labels=host.labels)
        found += sum(len(one.sequence) for one in decodings)
        true += sum(len(one.order) for one in data.test)
    (stated,) = re.findall(r"gestures.* about (\S+) times too long", read("results.md"))
    assert found / true == pytest.approx(float(stated), abs=0.15)
