import itertools
import math

import numpy as np
import pytest
from judges_of_orders import random_pattern

from runless import Grammar, InputError, Posterior, Potentials, TooLargeError


def allows(pattern, order):
    return Grammar.from_pattern(pattern).log_weight(order) == 0


def under(pattern, states, **options):
    flat = Potentials(np.zeros((4, len(states))), np.zeros((len(states),) * 2), states=states)
    return Posterior(flat, grammar=Grammar.from_pattern(pattern), **options)


def n_nodes(grammar):
    return len(grammar._rules[0].automaton.final)


def test_random_patterns_allow_what_re_allows():
    orders = [order for n in range(6) for order in itertools.product("abc", repeat=n)]
    n_allowed = 0
    for seed in range(150):
        judged = random_pattern(np.random.default_rng(seed), ["a", "b"])
        expected = [judged.log_weight(order) for order in orders]
        assert [judged.grammar.log_weight(order) for order in orders] == expected, judged.grammar
        n_allowed += expected.count(0.0)
    assert 0.1 < n_allowed / 150 / len(orders) < 0.9


@pytest.mark.parametrize(
    ("pattern", "fewest"),
    [("(a | b)* (a | b)*", 1), ("a c d | b c d", 4), ("(a a)* | (a a)* a", 1), (".* a . .", 8)],
)
def test_the_automaton_is_the_smallest(pattern, fewest):
    assert n_nodes(Grammar.from_pattern(pattern)) == fewest


def test_labels_of_any_kind():
    assert allows("3 -1 (10 | 2)+", [3, -1, np.int64(10), "2"])
    assert not allows("1 0", [10])
    assert allows(""" "walk fast" '|' "1.5" "(0, 1)" None""", ["walk fast", "|", 1.5, (0, 1), None])
    assert allows(r""" "a\"b" 'it\'s' "\\" "" B-PER é """, ['a"b', "it's", "\\", "", "B-PER", "é"])
    assert allows("a.*", "abc")
    assert not allows('a "."', "ab")
    assert under("2 0+ .", range(3)).decode().sequence[:2] == (2, 0)


@pytest.mark.parametrize(
    ("pattern", "position", "problem"),
    [
        ("", 0, "a label is missing"),
        ("a (b c", 2, "bracket is never closed"),
        ("a b) c", 3, "closes nothing"),
        ("a | | b", 4, "a label is missing"),
        ("a |", 3, "a label is missing"),
        ("a ()", 3, "a label is missing"),
        ("a (* b)", 3, "nothing before it"),
        ("a+? b", 2, "cannot follow"),
        ('a "b c', 2, "quote is never closed"),
        ("0 1.5", 3, "label that holds a dot"),
        ("(" * 10_000, 50, "nested"),
    ],
    ids=lambda value: str(value)[:10],
)
def test_a_mistake_names_its_position(pattern, position, problem):
    with pytest.raises(InputError, match=f"position {position} .*{problem}") as caught:
        Grammar.from_pattern(pattern)
    *_, shown, pointer = str(caught.value).split("\n")
    assert shown[pointer.index("^") :] == pattern[position : position + 30]


def test_a_pattern_is_a_string():
    with pytest.raises(InputError, match="string"):
        Grammar.from_pattern(["a", "b"])


def test_control_characters_do_not_reach_the_terminal():
    with pytest.raises(InputError) as caught:
        Grammar.from_pattern("a \x1b[2J (")
    assert "\x1b" not in str(caught.value) + str(Grammar.from_pattern("\x1b"))


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        ("author+ titel", r"position 8 .*'titel' is not among .* the nearest is 'title'"),
        ("AUTHOR", "the nearest is 'author'"),
        ("author xy", "need spaces between them, as in x y"),
        ("x .{3}", "position 3 .*{ means nothing in a pattern"),
        ("author pause", "'pause' is ignored"),
    ],
)
def test_an_unknown_label(pattern, message):
    with pytest.raises(InputError, match=message):
        under(pattern, ["author", "title", "x", "y", "pause"], ignore="pause")


def test_an_automaton_that_would_explode_is_refused():
    with pytest.raises(TooLargeError, match="automaton is too large"):
        Grammar.from_pattern(".* a" + " ." * 60)


def test_long_patterns_that_do_not_explode_are_taken():
    assert allows(" ".join(["a b"] * 1_000), "ab" * 1_000)
    assert allows(f"({'|'.join(map(str, range(3_000)))})*", [2_999, 0])


def test_a_repeat_that_the_model_cannot_give_is_explained():
    with pytest.raises(InputError, match=r"a n n a.* allows no order .* follows itself"):
        under("a n n a", "an")


def test_a_lexicon_does_not_merge_a_repeat_that_only_the_grammar_forbids():
    post = under("a b?", ["B-a", "B-b", "I-a"], labels="bio")
    assert [one.sequence for one in post.rank(["aa", "aab", "ab"])] == [("a", "b")]
    assert post.log_prob("aa") == -math.inf


def test_a_lexicon_still_merges_a_repeat_that_the_model_cannot_give():
    assert under("a n a", "an").decode(lexicon=["anna", "nan"]).sequence == tuple("anna")
