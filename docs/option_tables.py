"""Rewrites the tables of options.md from the code: python docs/option_tables.py"""

import inspect
from pathlib import Path

import runless
from runless.inference import METHODS
from runless.inference.options._options import OPTIONS

PAGE = Path(__file__).with_name("options.md")
BEGIN, END = "<!-- Written by option_tables.py -->\n", "<!-- End of the written part -->\n"
ENTRY_POINTS = {
    "decode": runless.decode,
    "upgrade": runless.upgrade,
    "posterior": runless.posterior,
    "stream": runless.stream,
    "compare": runless.evaluation.compare,
    "make_scorer": runless.make_scorer,
}
GROUPS = {
    "Options that change the posterior": ["chain"],
    "Options that choose the answer": ["search", "other"],
    "Options for reading the model and the input": ["host", "frames"],
    "Options for running the work": ["run"],
}


def row(*cells):
    return "| " + " | ".join(cells) + " |\n"


def tables():
    takes = [inspect.signature(function).parameters for function in ENTRY_POINTS.values()]
    public = {name: one for name, one in OPTIONS.items() if any(name in each for each in takes)}
    text, names = "", []
    for title, groups in GROUPS.items():
        text += f"\n## {title}\n\n" + row("option", "default", "meaning") + "|---|---|---|\n"
        for name in (name for name, option in public.items() if option.group in groups):
            default = repr(public[name].default).replace("'", '"')
            text += row(f"`{name}`", f"`{default}`", public[name].text)
            names.append(name)
    if unplaced := public.keys() - names:
        raise LookupError(f"GROUPS has no heading for {sorted(unplaced)}")

    text += "\n## Where each option applies\n\n"
    text += row("option", *ENTRY_POINTS, "methods")
    text += "|---|" + ":-:|" * len(ENTRY_POINTS) + "---|\n"
    for name in names:
        methods = "all" if public[name].methods == METHODS else ", ".join(public[name].methods)
        text += row(f"`{name}`", *("✓" if name in each else "" for each in takes), methods)
    return text + "\n"


def updated(page):
    return page[: page.index(BEGIN)] + BEGIN + tables() + page[page.index(END) :]


if __name__ == "__main__":
    PAGE.write_text(updated(PAGE.read_text("utf-8")), "utf-8")
