"""The report's tables as Markdown."""

from __future__ import annotations

import textwrap

from .._answers import Fields
from .._table import escape_markdown
from ._pairings import Section
from ._sections import main_sections, opening
from .appendix import appendix_sections, describe_failure, describe_run

FIGURE_FILE = "gains.svg"
QUICK_WARNING = (
    "This is the quick run: few sequences, and models stopped early. It shows that everything "
    "works, and is too small to rank the decoders."
)


def warnings_of(report: Fields) -> list[str]:
    return [QUICK_WARNING] * report["quick"] + list(map(describe_failure, report["failures"]))


def render_markdown(report: Fields) -> str:
    blocks = ["# Results", *(_paragraph(escape_markdown(line)) for line in warnings_of(report))]
    if first := _blocks(opening(report)):
        blocks += [first[0], f"![Each decoder's gain over the host]({FIGURE_FILE})", *first[1:]]
    for section in (*main_sections(report), *appendix_sections(report)):
        blocks += _blocks(section)
    blocks += ["## The run", textwrap.indent(report["command"], "    ")]
    blocks.append(_bullets(list(map(escape_markdown, describe_run(report)))))
    return "\n\n".join(blocks) + "\n"


def _blocks(section: Section) -> list[str]:
    if not section.table.rows:
        return []
    terms = [
        f"**{escape_markdown(term)}:** {escape_markdown(line)}" for term, line in section.terms
    ]
    blocks = [f"## {section.title}", _paragraph(escape_markdown(section.text))]
    return [*blocks, section.table.markdown(), *([_bullets(terms)] if terms else [])]


def _paragraph(text: str, first: str = "") -> str:
    return textwrap.fill(
        text,
        100,
        initial_indent=first,
        subsequent_indent=" " * len(first),
        break_long_words=False,
        break_on_hyphens=False,
    )


def _bullets(lines: list[str]) -> str:
    return "\n".join(_paragraph(line, "- ") for line in lines)
