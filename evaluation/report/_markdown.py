"""The report's summary as Markdown."""

from __future__ import annotations

import textwrap

from .._answers import Record
from .._table import escape_markdown
from ._sections import describe_run, summary_sections

QUICK_WARNING = (
    "This is the quick run: few sequences, and models stopped early. It shows that everything "
    "works, and is too small to rank the decoders."
)


def render_markdown(report: Record) -> str:
    blocks = ["# Results", textwrap.indent(report["command"], "    ")]
    if report["quick"]:
        blocks.append(_paragraph(QUICK_WARNING))
    blocks.append(_bullets(describe_run(report)))
    for section in summary_sections(report):
        blocks += [f"## {section.title}", _paragraph(section.text)]
        blocks += [_bullets(list(section.notes))] if section.notes else []
        blocks.append(section.table.markdown())
    return "\n\n".join(blocks) + "\n"


def _paragraph(text: str, first: str = "") -> str:
    return textwrap.fill(
        escape_markdown(text),
        100,
        initial_indent=first,
        subsequent_indent=" " * len(first),
        break_long_words=False,
        break_on_hyphens=False,
    )


def _bullets(lines: list[str]) -> str:
    return "\n".join(_paragraph(line, "- ") for line in lines)
