"""The product with a chain: its size, its reuse, and models too large to enumerate."""

import gc
import tracemalloc
import weakref

import numpy as np
import pytest
from enumeration import log_sum, random_case
from judges_of_orders import random_ngram

from runless import (
    Calibration,
    Grammar,
    InputError,
    Lexicon,
    Posterior,
    Potentials,
    TooLargeError,
    decode,
)
from runless.inference.decoding._model import Model
from runless.inference.options._options import Options


def chain(states, transition=0.0):
    n = len(states)
    return Potentials(np.zeros((3, n)), np.zeros((n, n)) + transition, states=states)


def classes(n_frames, n_classes, seed=0):
    """As from CTC: no transitions, and class 0 is the blank."""
    return Potentials(np.random.default_rng(seed).normal(0, 4, (n_frames, n_classes)))


@pytest.mark.parametrize("mode", ["plain", "shared+ignored", "bio"])
def test_under_sub_states_the_posterior_is_reweighted(mode):
    n_checked = 0
    for seed in range(2, 10):
        case = random_case(seed, mode)
        options = case.options | {"calibration": Calibration(0.7, 0.3, n_substates=2)}
        try:
            plain = Posterior(case.potentials, **options)
        except InputError:
            continue
        if plain.labels:
            judged = random_ngram(np.random.default_rng(seed), list(plain.labels))
            assert_reweighted(
                plain,
                Posterior(case.potentials, grammar=judged.grammar, **options),
                judged.log_weight,
            )
            n_checked += 1
    assert n_checked >= 4


def assert_reweighted(plain, weighed, log_weight):
    scores = {one.sequence: one.log_prob + log_weight(one.sequence) for one in plain.top_k(10**5)}
    total = log_sum(scores.values())
    assert weighed.log_partition == pytest.approx(plain.log_partition + total)
    found = weighed.top_k(20)
    assert [one.log_prob + total for one in found] == pytest.approx(
        sorted(scores.values())[::-1][: len(found)]
    )
    assert [one.log_prob + total for one in found] == pytest.approx(
        [scores[one.sequence] for one in found]
    )


@pytest.mark.parametrize("options", [{}, {"ignore": 0}, {"labels": np.arange(130) // 2}])
def test_absent_transitions_give_what_their_matrix_gives(options):
    grammar = Grammar.from_pattern("3 .* (5 | 7 .)") & Grammar.from_orders([[3, 9, 5], [3, 7]], 3)
    absent = classes(7, 130)
    # A matrix for each frame is never taken for a sticky one.
    listed = Potentials(absent.emission, np.zeros((6, 130, 130)))
    ours, theirs = (Posterior(one, grammar=grammar, **options) for one in (absent, listed))
    assert ours.log_partition == pytest.approx(theirs.log_partition)
    assert ours.frame_marginals() == pytest.approx(theirs.frame_marginals())
    for found, expected in zip(ours.top_k(3), theirs.top_k(3), strict=True):
        assert (found.sequence, found.certified) == (expected.sequence, True)
        assert found.log_prob == pytest.approx(expected.log_prob)


def test_thousands_of_classes_need_nothing_of_their_square():
    word, grammar = classes(12, 6_000), Grammar.from_pattern("17 .* 4000")
    model = Model(word, Options(ignore=0, grammar=grammar))
    assert len(model.topology.moves.source) < 20 * 6_000
    tracemalloc.start()
    (found,) = decode([word], ignore=0, grammar=grammar)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6_000**2
    assert (found.sequence[0], found.sequence[-1], found.certified) == (17, 4000, True)


def test_a_product_that_is_too_large_names_the_grammar():
    with pytest.raises(TooLargeError, match=r"pattern '\. \. .* too large .* 6,000 states"):
        Posterior(classes(2, 6_000), grammar=Grammar.from_pattern(". " * 500))


def test_only_states_on_a_whole_path_are_kept():
    never = -np.inf
    one_way = chain("abcd", [[0, 0, 0, never], [never, 0, 0, 0], [0, never, 0, 0], [0, 0, 0, 0]])
    product = Model(
        one_way, Options(grammar=Grammar.from_pattern("a d c | c b a | a b c"))
    ).topology
    assert sorted(product.origin.tolist()) == [0, 1, 2]


def test_a_product_is_reused_for_the_same_model_alone():
    ngram, pattern = Grammar.from_orders(["abc"]), Grammar.from_pattern("a .*")

    def bound(potentials, grammar=ngram, **options):
        return Model(potentials, Options(grammar=grammar, **options)).topology

    first = bound(chain("abc"))
    assert bound(chain("abc")) is first
    assert bound(chain("abc"), pattern & ngram) is bound(chain("abc"), pattern & ngram) is not first
    for other in (
        bound(chain("abc", 1.0)),
        bound(chain("acb")),
        bound(chain("abc"), min_duration=2),
        bound(chain("abc"), ngram**2),
    ):
        assert other is not first


def test_a_product_goes_with_its_grammar():
    grammar = Grammar.from_orders(["abc"])
    product = weakref.ref(Model(chain("abc"), Options(grammar=grammar & grammar)).topology)
    del grammar
    gc.collect()
    assert product() is None


@pytest.mark.parametrize(
    ("states", "frames", "strict"),
    [
        ("O B-x I-x", "O I-x I-x", "O B-x I-x"),
        ("B-x I-x B-y I-y", "B-x I-y I-y", "B-x B-y I-y"),
        ("B M E S", "B M M", "B M E"),
        ("O I-x E-x", "I-x I-x O", "I-x E-x O"),
        ("O I-x I-y", "I-x I-y O", "I-x I-y O"),
        ("[PAD] x_B x_I", "[PAD] x_I x_I", "[PAD] x_B x_I"),
    ],
)
def test_strict_tags_mend_each_scheme(states, frames, strict):
    states = states.split()
    scores = [
        [3.0 * (state == seen) + (state == wanted) for state in states]
        for seen, wanted in zip(frames.split(), strict.split(), strict=True)
    ]
    potentials = Potentials(scores, np.zeros((len(states),) * 2), states=states)
    ignore = [state for state in states if state == "[PAD]"]
    for labels in ("bio", None):
        post = Posterior(potentials, labels=labels, ignore=ignore, grammar=Grammar.strict_tags())
        assert post.best_path()[0] == tuple(strict.split())


def test_strict_tags_need_tags():
    with pytest.raises(InputError, match=r"strict tags .* 'walk'"):
        Posterior(chain(["O", "walk"]), grammar=Grammar.strict_tags())


def test_sentences_are_weighed_too():
    grammar = Grammar.from_pattern("a .*") & Grammar.from_orders(["ab a", "a b"], 3)
    lexicon = Lexicon(["a", "ab", "ba", "aa"], delimiter=" ")
    for seed in range(8):
        line = Potentials(np.random.default_rng(seed).normal(0, 1.5, (6, 4)), states="_ab ")
        sentences = Posterior(line, ignore="_").rank(lexicon, 500)
        best = max(sentences, key=lambda one: one.score + grammar.log_weight(one))
        found = Posterior(line, ignore="_", grammar=grammar).decode(lexicon=lexicon)
        assert (found.sequence, found.certified) == (best.sequence, True)


def test_a_large_product_is_proved_alike_alone_and_in_a_batch():
    rng = np.random.default_rng(0)
    grammar = Grammar.from_orders(np.cumsum(rng.integers(1, 8, (200, 6)), axis=1) % 8)
    moves = rng.normal(size=(8, 8))
    batch = [Potentials(rng.normal(0, spread, (4, 8)), moves) for spread in (0.1, 1, 3, 10)]
    for potentials, found in zip(batch, decode(batch, grammar=grammar), strict=True):
        weighed = Posterior(potentials, grammar=grammar)
        assert_reweighted(Posterior(potentials), weighed, grammar.log_weight)
        assert (found.sequence, found.certified) == (weighed.decode().sequence, True)


def test_a_prefix_is_held_in_one_state_however_many_rules_there_are():
    grammar = Grammar.from_pattern(". . . .") & Grammar.from_orders(["abc"], 2)
    product = Model(chain("abc"), Options(grammar=grammar)).topology
    pairs = set(zip(product.grammar_node, product.origin, strict=True))
    assert len(pairs) == product.n_states == 12
