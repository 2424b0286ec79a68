"""Prints each benchmark as a ratio to its peer. Nothing here fails for being slow."""

import pytest

_RATIOS = pytest.StashKey[list]()


@pytest.fixture(scope="session")
def ratios(request):
    """Add (what, ratio, target) to have it shown at the end of the run."""
    return request.config.stash.setdefault(_RATIOS, [])


def pytest_terminal_summary(terminalreporter, config):
    if rows := config.stash.get(_RATIOS, None):
        terminalreporter.section("ratios")
        for what, ratio, target in rows:
            verdict = "" if target is None else "met" if ratio <= target else "MISSED"
            goal = "" if target is None else f"<= {target:g}"
            terminalreporter.line(f"{ratio:7.3f} {goal:8}{verdict:7}{what}")
