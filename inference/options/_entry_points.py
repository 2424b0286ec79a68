"""What every public function that takes options has in common."""

from __future__ import annotations

import functools
import inspect
import re
import textwrap
from collections.abc import Callable, Collection
from typing import Any, TypeVar, cast

from ..errors import InputError
from ._options import OPTIONS, Parameters, superseded

Function = TypeVar("Function", bound=Callable[..., Any])

_ARGS = re.compile(r"^( *)Args:\n(?:\1 +(?!\*\*| ).*\n)*", re.MULTILINE)


class UnknownOptionError(InputError, TypeError):
    """A keyword that a call does not take. It is a TypeError too, as Python's own would be."""


def takes(
    *names: str,
    unlisted: Collection[str] = (),
    of_adapters: Callable[[], Collection[str]] = tuple,
    none_overrides: bool = True,
) -> Callable[[Function], Function]:
    """Declare the options of an entry point, and add them to its signature and its docstring.

    Any other keyword is then refused. If its `model` is an `Upgraded`, the function gets the model
    inside that, and those of its options that the call does not give.

    Args:
        unlisted: options that it is handed too, but does not document.
        of_adapters: lists the options of installed adapters, which it gets in `of_adapter`.
        none_overrides: whether an option given as None or () overrides that of an `Upgraded`.
    """

    def decorate(function: Any) -> Any:
        signature = inspect.signature(function)
        taken, order = {*names, *unlisted}, list(signature.parameters)
        known = taken | {p.name for p in signature.parameters.values() if p.kind != p.VAR_KEYWORD}
        place = order.index("model") if "model" in order else None

        @functools.wraps(function)
        def entry_point(*args: Any, **keywords: Any) -> Any:
            if keywords and not known.issuperset(keywords):
                _sort_out(keywords, known, of_adapters(), function.__qualname__)
            if place is not None:
                model = args[place] if place < len(args) else keywords.get("model")
                if isinstance(model, Parameters):
                    keywords = _inheriting(model, keywords, taken, none_overrides)
                    if place < len(args):
                        args = (*args[:place], model.model, *args[place + 1 :])
                    else:
                        keywords["model"] = model.model
            return function(*args, **keywords)

        listed = [name for name in OPTIONS if name in names and name not in unlisted]
        cast(Any, entry_point).__signature__ = _with_parameters(signature, listed)
        entry_point.__doc__ = with_texts(function.__doc__, listed)
        return entry_point

    return decorate


def with_texts(docstring: str | None, names: Collection[str]) -> str | None:
    """The docstring with the options' texts among its Args, but for those that it has already."""

    def extended(args: re.Match[str]) -> str:
        lacking = (name for name in OPTIONS if name in names and f"  {name}: " not in args[0])
        return args[0] + "".join(textwrap.indent(_entry(name), args[1]) for name in lacking)

    return docstring and _ARGS.sub(extended, docstring, 1)


def unknown_option(name: str, known: Collection[str], call: str) -> UnknownOptionError:
    from difflib import get_close_matches

    if name in OPTIONS:
        return UnknownOptionError(f"{name}= is not an option of {call.removesuffix('.__init__')}")
    nearest = get_close_matches(name, sorted({*known, *OPTIONS} - {"self", "of_adapter"}), 1, 0.7)
    advice = f"did you mean {nearest[0]!r}?" if nearest else "help() on the call lists its options"
    return UnknownOptionError(f"there is no option {name!r}; {advice}")


def _sort_out(
    keywords: dict[str, Any], known: set[str], of_adapters: Collection[str], call: str
) -> None:
    for name in [name for name in keywords if name not in known]:
        value = keywords.pop(name)
        if name in of_adapters and name not in OPTIONS:
            keywords.setdefault("of_adapter", {})[name] = value
        elif name not in OPTIONS or value is not None:
            raise unknown_option(name, {*known, *of_adapters}, call)


def _inheriting(
    model: Parameters, keywords: dict[str, Any], taken: set[str], none_overrides: bool
) -> dict[str, Any]:
    names = taken.difference(superseded(keywords.get("method")))
    merged = dict(keywords)
    for name, own in model._keywords().items():
        given = keywords.get(name)
        is_blank = given is None or (type(given) is tuple and not given)
        if name in names and (name not in keywords or (is_blank and not none_overrides)):
            merged[name] = own
    return merged


def _with_parameters(signature: inspect.Signature, names: list[str]) -> inspect.Signature:
    more = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=OPTIONS[name].default)
        for name in names
        if name not in signature.parameters
    ]
    parameters = sorted([*signature.parameters.values(), *more], key=lambda one: one.kind)
    return signature.replace(parameters=parameters)


@functools.cache
def _entry(name: str) -> str:
    text = f"{name}: {OPTIONS[name].help}"
    return textwrap.fill(text, 88, initial_indent=" " * 4, subsequent_indent=" " * 8) + "\n"
