"""The public interface of whichever runless is installed, as plain values."""

import argparse
import importlib
import inspect

PACKAGES = ("", ".adapters", ".cyx", ".datasets", ".evaluation", ".inference", ".plot")
# Special methods that a program may lean on.
SPECIAL = ("__call__", "__getitem__", "__iter__", "__len__")


def public_names():
    """Each public name, with its parameters if it can be called and else None."""
    names = {}
    for suffix in PACKAGES:
        package = importlib.import_module(f"runless{suffix}")
        for name in package.__all__:
            value = getattr(package, name)
            names[f"runless{suffix}.{name}"] = parameters(value)
            for member in members(value) if inspect.isclass(value) else ():
                found = parameters(getattr(value, member, None))
                names[f"runless{suffix}.{name}.{member}"] = found
    return names


def members(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("runless")]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    return sorted(name for name in names if not name.startswith("_") or name in SPECIAL)


def parameters(value):
    """[name, kind, default] of each parameter. The default is its repr, or None if required."""
    try:
        signature = inspect.signature(value)
    except (TypeError, ValueError):
        return None
    return [
        [one.name, one.kind.name, None if one.default is one.empty else repr(one.default)]
        for one in signature.parameters.values()
    ]


def command_options():
    """For each subcommand, each option with its choices."""
    from runless._command import _make_parser

    actions = _make_parser()._actions
    (commands,) = (one for one in actions if isinstance(one, argparse._SubParsersAction))
    by_command = {"": actions} | {name: one._actions for name, one in commands.choices.items()}
    return {
        name: {flag: sorted(one.choices or ()) for one in listed for flag in one.option_strings}
        for name, listed in by_command.items()
    }
