"""The site's settings. It builds offline: sphinx-build -W -n -b html docs build/docs"""

import importlib
import inspect
import shutil
from pathlib import Path

from docutils import nodes
from sphinx import addnodes
from sphinx.ext.napoleon import GoogleDocstring

import runless

project = "runless"
release = runless.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
templates_path = ["_templates"]
exclude_patterns = ["_templates"]
default_role = "literal"  # docstrings use backticks as Markdown does
highlight_language = "none"
smartquotes_action = "D"  # dashes only: "map" in a docstring is a string to type
myst_heading_anchors = 4

# Docstrings give types and shapes in words. The annotations are mostly private aliases and Any.
autodoc_typehints = "none"
toc_object_entries_show_parents = "hide"
napoleon_numpy_docstring = False
napoleon_use_param = False
napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]
# On macOS and Windows these would overwrite the pages of the classes of the same name.
autosummary_filename_map = {
    f"runless.{name}": f"runless.{name}-function" for name in ("posterior", "potentials", "stream")
}

html_theme = "furo"
html_title = f"runless {release}"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_show_copyright = False
html_copy_source = False

MODULES = ["", ".adapters", ".cyx", ".datasets", ".evaluation", ".inference", ".plot"]
# A tuple or a set cannot carry a docstring.
CONSTANTS = {
    "runless.inference.METHODS": "The names that `method=` takes.",
    "runless.adapters.HOST_OPTIONS": "The names of the options that are passed to an `Adapter`.",
}
# As often the name of an argument, a method or a command as of the function.
AMBIGUOUS = {"calibrate", "decode", "frames", "lengths", "posterior", "potentials", "stream"}


def link_targets():
    """Each way to write a public name, such as `Posterior.align`, and the entry that it means."""
    targets, first_names = {}, {}
    for module in (importlib.import_module(f"runless{suffix}") for suffix in MODULES):
        for name in module.__all__:
            value, written = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.ismodule(value):
                continue
            entry = first_names.setdefault(id(value), written)
            members = routines_and_properties(value) if inspect.isclass(value) else []
            for suffix in ["", *(f".{member}" for member in members)]:
                targets[written + suffix] = targets[name + suffix] = entry + suffix
    return {text: entry for text, entry in targets.items() if text not in AMBIGUOUS}


def routines_and_properties(cls):
    kinds = (property, classmethod, staticmethod)
    return [
        name
        for name, member in vars(cls).items()
        if not name.startswith("_") and (inspect.isfunction(member) or isinstance(member, kinds))
    ]


TARGETS = link_targets()
autosummary_context = {"targets": TARGETS}


def link_public_names(app, doctree):
    """Makes `Posterior` a link on the site, while the Markdown and the docstrings stay plain."""
    unlinked = (nodes.reference, nodes.title, addnodes.pending_xref)
    for code in list(doctree.findall(nodes.literal)):
        target = TARGETS.get(code.astext().partition("(")[0])
        if target and not isinstance(code.parent, unlinked):
            link = addnodes.pending_xref(refdomain="py", reftype="obj", reftarget=target)
            code.replace_self(link)
            link += code


def hide_refusing_constructor(app, what, name, obj, options, signature, returned):
    """`Grammar(...)` only raises an error that names the class methods to call."""
    return ("", None) if obj is runless.Grammar else None


def describe_constants(app, what, name, obj, options, lines):
    if name in CONSTANTS:
        lines[:] = [CONSTANTS[name], ""]


def read_properties_as_methods(app, what, name, obj, options, lines):
    """In a property, napoleon reads no sections, and takes all before a colon for the type."""
    if what == "property" and lines:
        first, *rest = GoogleDocstring(lines, app.config, what="method").lines()
        lines[:] = [f": {first}", *rest]  # an empty type


def remove_generated_pages(app, exception):
    """They would outlive a renamed function, and end up in the source archive."""
    shutil.rmtree(Path(app.srcdir, "reference", "api"), ignore_errors=True)


def setup(app):
    app.connect("doctree-read", link_public_names)
    app.connect("autodoc-process-signature", hide_refusing_constructor)
    app.connect("autodoc-process-docstring", describe_constants)
    app.connect("autodoc-process-docstring", read_properties_as_methods, priority=400)
    app.connect("build-finished", remove_generated_pages)
