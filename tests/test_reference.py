"""Every public name is in the reference, says what it takes and returns, and its examples run."""

import doctest
import importlib
import inspect
import re
from pathlib import Path

import pytest
from manual import OPTIONAL, run_session

REFERENCE = (Path(__file__).parents[1] / "docs" / "reference" / "index.md").read_text("utf-8")
MODULES = ["", ".adapters", ".cyx", ".datasets", ".evaluation", ".inference", ".plot"]
EXPORTED = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (importlib.import_module(f"runless{suffix}") for suffix in MODULES)
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
}
STARTING_POINTS = [
    *("decode", "upgrade", "posterior", "stream", "FrameModel", "Potentials", "Calibration"),
    *("Grammar", "Lexicon", "evaluation.compare", "evaluation.edit_score", "plot.frames"),
]


def first_name(value):
    return next(name for name, other in EXPORTED.items() if other is value)


def members(cls):
    """Its public methods and properties, less those that it inherits from Python's own types."""
    for base in reversed(cls.__mro__):
        for name, member in vars(base).items() if base.__module__.startswith("runless") else ():
            member = getattr(member, "__func__", member)
            if name[0] != "_" and (inspect.isfunction(member) or isinstance(member, property)):
                yield name, member


DOCUMENTED = {first_name(value): value for value in EXPORTED.values() if callable(value)}
DOCUMENTED |= {
    f"{name}.{member}": value
    for name, cls in DOCUMENTED.items()
    if inspect.isclass(cls)
    for member, value in members(cls)
}


def section(value, heading):
    text = inspect.cleandoc(value.__doc__ or "")
    found = re.search(rf"^{heading}:\n((?: {{4}}.*\n?|\n)+)", text, re.MULTILINE)
    return found[1] if found else ""


def entries(value, heading):
    """The names that a section describes. One entry may serve several: "start, end: ..."."""
    heads = re.findall(r"^ {4}([\w*][\w*, ]*):\s+\S", section(value, heading), re.MULTILINE)
    return {name.strip(" *") for head in heads for name in head.split(",")}


def faults(value):
    """What a docstring leaves out, or describes although it does not exist."""
    if not value.__doc__:
        return ["no docstring"]
    is_class = inspect.isclass(value)
    if isinstance(value, property) or (is_class and not {"__init__", "__new__"} & {*vars(value)}):
        return []
    signature = inspect.signature(value)
    taken = {name for name in signature.parameters if name not in ("self", "cls")}
    gathers = {name for name, one in signature.parameters.items() if one.kind is one.VAR_KEYWORD}
    arguments = entries(value, "Args")
    described = arguments | (entries(value, "Attributes") if is_class else set())
    unknown = arguments - taken
    # Keywords that are listed one by one describe the **options that gathers them.
    missing = taken - described - (gathers if unknown else set())
    found = [f"{name} is not described" for name in sorted(missing) if name[0] != "_"]
    found += [f"{name} is no parameter" for name in sorted(unknown) if not gathers]
    returns_nothing = is_class or signature.return_annotation in (None, "None")
    if not returns_nothing and not section(value, "Returns").strip():
        found.append("no Returns")
    return found


def test_the_reference_lists_each_public_object_once():
    listed = re.findall(r"^ +~(runless\S+)$", REFERENCE, re.MULTILINE)
    assert sorted(listed) == sorted({first_name(value) for value in EXPORTED.values()})


def test_the_reference_names_what_a_second_module_exports_too():
    for name, value in EXPORTED.items():
        if name != first_name(value):
            module, _, short = name.rpartition(".")
            assert re.search(rf"`{module}`, which also exports[^.]*`{short}`", REFERENCE), name


@pytest.mark.parametrize("name", DOCUMENTED)
def test_parameters_and_results_are_described(name):
    assert faults(DOCUMENTED[name]) == []


def test_an_incomplete_docstring_is_noticed():
    def scale(x, factor, **options) -> float:
        """Scale it.

        Args:
            x: a number, which is multiplied by the
                factor: this is no entry.
        """

    def shift(x) -> None:
        """Shift it.

        Args:
            x, by: numbers.
        """

    assert faults(scale) == ["factor is not described", "options is not described", "no Returns"]
    assert faults(shift) == ["by is no parameter"]
    assert faults(property(lambda self: 0)) == ["no docstring"]


@pytest.mark.parametrize("name", STARTING_POINTS)
def test_what_people_start_from_has_an_example(name):
    assert ">>> " in section(EXPORTED[f"runless.{name}"], "Example")


@pytest.mark.parametrize(
    "name",
    [
        name
        for name, value in DOCUMENTED.items()
        if doctest.DocTestParser().get_examples(value.__doc__ or "")
    ],
)
def test_examples(name, tmp_path, monkeypatch):
    """Each starts from an empty namespace, so it must import what it uses."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    try:
        run_session(inspect.cleandoc(DOCUMENTED[name].__doc__), {"__name__": "example"}, name)
    except ImportError as error:
        absent = error.name or getattr(error.__cause__, "name", None) or ""
        if not OPTIONAL.fullmatch(absent):
            raise
        pytest.skip(f"the example needs {absent}")
