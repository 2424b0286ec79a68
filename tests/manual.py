"""Runs a page's examples in order, in one namespace, and compares what they print."""

import doctest
import os
import re
import subprocess
import sysconfig

import pytest

from runless.datasets import MissingDataError

BLOCK = re.compile(r"^```(python|pycon|console)\n(.*?)^```", re.DOTALL | re.MULTILINE)
COMMAND = re.compile(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)
OPTIONAL = re.compile(
    "dask|distributed|hmmlearn|jinja2|joblib|matplotlib|pandas|pomegranate|pyarrow|pycrfsuite"
    "|sklearn.*|torch.*"
)
# Past this many decimals, a figure depends on the vector path.
SPARE_DIGITS = re.compile(r"(?<=\.\d{9})\d+")


def run_examples(page):
    namespace = {"__name__": "example"}
    try:
        for kind, text in BLOCK.findall(page.read_text("utf-8")):
            if kind == "python":
                exec(compile(text, page.name, "exec", dont_inherit=True), namespace)
            elif kind == "pycon":
                run_session(text, namespace, page.name)
            else:
                run_commands(text, page.name)
    except ImportError as error:
        if not OPTIONAL.fullmatch(error.name or ""):
            raise
        pytest.skip(f"the rest of the page needs {error.name}")
    except MissingDataError as error:
        pytest.skip(f"the rest of the page needs public data: {error}")


def run_session(text, namespace, name):
    test = doctest.DocTestParser().get_doctest(text, {}, name, name, 0)
    test.globs = namespace
    try:
        doctest.DebugRunner(optionflags=doctest.ELLIPSIS).run(test, clear_globs=False)
    except doctest.UnexpectedException as wrapped:
        raise wrapped.exc_info[1] from None
    except doctest.DocTestFailure as failure:
        pytest.fail(f"{name}: {failure.example.source} gave\n{failure.got}", pytrace=False)


def run_commands(text, name):
    """Where the page shows a command's output, it must be what a terminal gets. "..." is any."""
    for command, shown in COMMAND.findall(text.replace("\\\n", " ")):
        printed = at_a_terminal(command)
        expected, got = (SPARE_DIGITS.sub("", tidy(one)) for one in (shown, printed))
        if expected and not doctest.OutputChecker().check_output(expected, got, doctest.ELLIPSIS):
            pytest.fail(f"{name}: {command} gave\n{printed}", pytrace=False)


def tidy(text):
    return "\n".join(line.rstrip() for line in text.splitlines()).strip("\n")


def at_a_terminal(command):
    """The command's standard output. The command lays it out for people only at a terminal."""
    if not hasattr(os, "openpty"):
        pytest.skip("the rest of the page needs a pseudo-terminal")
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    screen, terminal = os.openpty()
    with subprocess.Popen(
        command, shell=True, stdout=terminal, env=os.environ | {"PATH": path}
    ) as process:
        os.close(terminal)
        output = b""
        try:
            while chunk := os.read(screen, 4096):
                output += chunk
        except OSError:  # how Linux says that the terminal was closed
            pass
        finally:
            os.close(screen)
    assert process.returncode == 0, f"{command} failed"
    return output.decode()
