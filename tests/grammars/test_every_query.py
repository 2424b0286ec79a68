"""The enumeration's own tests, run again on chains whose paths a grammar weighs."""

import functools
import importlib.util
import itertools
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from enumeration import MODES, Case, random_case
from judges_of_orders import Judged, random_ngram, random_pattern

from runless import Grammar, ImpossibleSequenceError, decode

pytestmark = pytest.mark.exhaustive

_spec = importlib.util.spec_from_file_location(
    "queries", Path(__file__).parents[1] / "inference" / "test_enumeration.py"
)
_queries = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(_queries)
globals().update({name: test for name, test in vars(_queries).items() if name.startswith("test_")})


@dataclass
class WeighedCase(Case):
    log_weight: object = None
    strict: bool = False

    def score(self, path):
        if self.strict and not self.is_well_formed([self.potentials.states[j] for j in path]):
            return -math.inf
        order = tuple(label for label, _, _ in self.segments(path))
        return super().score(path) + self.log_weight(order)

    def is_well_formed(self, tags):
        roles = {state[0] for state in self.potentials.states}
        for before, after in itertools.pairwise(["O", *tags, "O"]):
            goes_on = before[0] in "BI" and after[0] in "IEL" and before[1:] == after[1:]
            if not goes_on and "B" in roles and after[0] in "IEL":
                return False
            if not goes_on and roles & set("EL") and before[0] in "BI":
                return False
        return True


def weighed_case(seed, mode, spread):
    plain, rng = random_case(seed, mode, spread), np.random.default_rng(seed)
    labels = list(plain.posterior().labels)
    kinds = [[random_pattern], [random_ngram], [random_ngram, random_pattern]][seed % 3]
    parts = [kind(rng, labels) for kind in (kinds if labels else [random_pattern])]
    if strict := mode.startswith("bio") and seed % 4 < 2:
        parts.append(Judged(Grammar.strict_tags(), lambda order: 0.0))
    judged = functools.reduce(Judged.__and__, parts)
    options = plain.options | {"grammar": judged.grammar}
    return WeighedCase(plain.potentials, options, functools.cache(judged.log_weight), strict)


@functools.cache
def all_cases(mode, spread):
    return [weighed_case(seed, mode, spread) for seed in range(24 if spread < 10 else 6)]


@pytest.fixture(params=[(mode, spread) for mode in MODES for spread in (1.5, 3e4)], ids=str)
def cases(request):
    possible = [case for case in all_cases(*request.param) if case.scored_paths]
    assert possible
    return possible


def test_edit_gives_an_order_that_the_grammar_allows(cases):
    for case in cases:
        found = case.posterior().decode("edit")
        assert found.log_prob == pytest.approx(case.log_probs[found.sequence], abs=1e-9)


def test_an_input_with_no_allowed_order_fails_alone_and_names_the_grammar():
    impossible = [case for mode in MODES for case in all_cases(mode, 1.5) if not case.scored_paths]
    assert len(impossible) > 5
    for case in impossible:
        (error,) = decode([case.potentials], errors="collect", **case.options)
        assert isinstance(error, ImpossibleSequenceError)
        assert f"the grammar ({case.options['grammar']})" in str(error)
