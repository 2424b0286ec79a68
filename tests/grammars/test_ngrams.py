import itertools
import math

import numpy as np
import pytest
from judges_of_orders import random_ngram, witten_bell

from runless import Grammar, InputError, Posterior, Potentials, TooLargeError

FLAT = Potentials(np.zeros((4, 3)), np.zeros((3, 3)), states="abc")


def test_random_ngrams_agree_with_counting():
    for seed in range(40):
        rng = np.random.default_rng(seed)
        judged = random_ngram(rng, list("abc"))
        for size in [0, 1, 2, 3, 5, 8] * 3:
            order = tuple(rng.choice(list("abcd"), size).tolist())
            assert judged.grammar.log_weight(order) == pytest.approx(judged.log_weight(order))


def test_a_plain_ngram_is_a_distribution():
    grammar = Grammar.from_orders(["a", "a", "", "aa", ""] * 9, 3, weight=1, relative_to=None)
    orders = (order for n in range(12) for order in itertools.product("az", repeat=n))
    assert sum(math.exp(grammar.log_weight(order)) for order in orders) == pytest.approx(1, 1e-6)


def test_the_default_is_the_root_of_a_4_gram_over_a_bigram():
    orders, order = ["abcab", "cabc", "bca"], tuple("abca")
    ratio = witten_bell(orders, 4, order) - witten_bell(orders, 2, order)
    assert Grammar.from_orders(orders).log_weight(order) == pytest.approx(ratio / 2)


def test_there_is_a_node_only_for_each_context_that_was_seen():
    automaton = Grammar.from_orders(["abcdef"])._rules[0].automaton
    assert len(automaton.final) <= 1 + 7 + 6 + 5  # those of 0, 1, 2 and 3 symbols, of 7 ** 3


def test_orders_may_come_in_any_collection():
    expected = Grammar.from_orders([(0, 1), (1, 2)])
    for orders in ({(1, 2), (0, 1)}, np.array([[0, 1], [1, 2]]), iter([range(2), [1, 2]])):
        assert Grammar.from_orders(orders) == expected


def test_powers_and_products():
    grammar, pattern = Grammar.from_orders(["abc", "cb"]), Grammar.from_pattern("a .*")
    alone = grammar.log_weight("abc")
    assert alone > 0
    assert ((grammar & pattern) ** 3).log_weight("abc") == pytest.approx(3 * alone)
    assert (grammar & grammar).log_weight("abc") == pytest.approx(2 * alone)
    assert ((grammar & pattern) ** 0).log_weight("cb") == -math.inf
    assert grammar.log_weight("abc") == alone
    assert grammar**2 == Grammar.from_orders(["abc", "cb"], weight=1)
    unweighted = Posterior(FLAT, grammar=grammar**0)
    assert unweighted.log_prob("ab") == pytest.approx(Posterior(FLAT).log_prob("ab"))


@pytest.mark.parametrize(
    ("orders", "options", "message"),
    [
        ([], {}, "at least one order"),
        ("abc", {}, "one item a sequence"),
        ([[1], 2], {}, "sequence 1"),
        ([[[1]]], {}, "hashable"),
        (["ab"], {"n": 0}, "n must be"),
        (["ab"], {"n": 10**9}, "n must be at most"),
        (["ab"], {"weight": -1}, "weight"),
        (["ab"], {"weight": math.nan}, "weight"),
        (["ab"], {"relative_to": 1.5}, "relative_to"),
    ],
)
def test_bad_arguments(orders, options, message):
    with pytest.raises(InputError, match=message):
        Grammar.from_orders(orders, **options)


def test_too_many_contexts_are_refused():
    with pytest.raises(TooLargeError, match="smaller n"):
        Grammar.from_orders([range(5_000)], 3)


def test_orders_for_another_model():
    with pytest.raises(InputError, match=r"hold 0, 1, .* are 'a', 'b', 'c'"):
        Posterior(FLAT, grammar=Grammar.from_orders([[0, 1]]))
    with pytest.warns(UserWarning, match="hold 'z'"):
        Posterior(FLAT, grammar=Grammar.from_orders(["abz"]))
    with pytest.raises(InputError, match="'c' is ignored"):
        Posterior(FLAT, grammar=Grammar.from_orders(["acb"]), ignore="c")


def test_labels_of_frames_are_noticed():
    with pytest.warns(UserWarning, match="compress"):
        Posterior(FLAT, grammar=Grammar.from_orders(["aaaabbbbbccc"]))
