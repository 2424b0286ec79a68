"""Lexicons with a delimiter, against brute force and against a lexicon that lists its sentences."""

import functools
import itertools
import math
import pickle

import numpy as np
import pytest
from enumeration import MODES, random_case

from runless import (
    Calibration,
    Grammar,
    ImpossibleSequenceError,
    InputError,
    Lexicon,
    Posterior,
    Potentials,
    decode,
)

RULES = [{}, {"penalty": 1.0}, {"penalty": 0, "boost": 2.5}, {"boost": 4.0}, {"boost": -1.0}]


def close(expected):
    return pytest.approx(expected, rel=0, abs=1e-9)


def log_weight(order, weights, delimiter, penalty=math.inf, boost=0.0):
    total, heaviest = 0.0, max(weights.values())
    for is_delimiter, run in itertools.groupby(order, lambda label: label == delimiter):
        word = tuple(run)
        if not is_delimiter:
            listed = math.log(weights[word] / heaviest) + boost if word in weights else -math.inf
            total += max(listed, -penalty)
    return total


@functools.cache
def puzzles(mode, spread):
    """(posterior, lexicon, every order's log-probability, the sentences' scores, best first)"""
    found = []
    for seed in range(2, 18):
        case = random_case(seed, mode, spread, "sticky" if seed % 3 == 0 else "dense")
        rng = np.random.default_rng(seed)
        post, rules = case.posterior(), RULES[seed % len(RULES)]
        if len(post.labels) < 2:
            continue
        delimiter, *letters = (post.labels[i] for i in rng.permutation(len(post.labels)))
        words = [word for n in (1, 2, 3) for word in itertools.product(letters, repeat=n)]
        repeats = {a for order in case.log_probs for a, b in itertools.pairwise(order) if a == b}
        words = [w for w in words if all(a != b or a in repeats for a, b in itertools.pairwise(w))]
        weights = {words[i]: 9 * rng.exponential() for i in rng.integers(len(words), size=5)}
        scores = {
            order: log_prob + log_weight(order, weights, delimiter, **rules)
            for order, log_prob in case.log_probs.items()
        }
        ranked = sorted((s for s in scores if scores[s] > -math.inf), key=scores.get, reverse=True)
        lexicon = Lexicon(weights, delimiter=delimiter, **rules)
        found.append((post, lexicon, case.log_probs, {s: scores[s] for s in ranked}))
    return found


@pytest.mark.exhaustive
@pytest.mark.parametrize("spread", [1.5, 60, 3e4])
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("beam_first", [False, True])
@pytest.mark.usefixtures("blocks_everywhere")
def test_sentences_equal_enumeration(mode, spread, beam_first, monkeypatch):
    if beam_first:
        monkeypatch.setattr("runless.inference.decoding._sentences._BRIEF_SHARE", 0)
    for post, lexicon, log_probs, scores in puzzles(mode, spread):
        for k in (1, 4, 100):
            found = post.rank(lexicon, k, budget=1e9)
            assert [one.score for one in found] == close(list(scores.values())[:k])
            assert [one.score for one in found] == close([scores[one.sequence] for one in found])
            assert [one.log_prob for one in found] == close([log_probs[o.sequence] for o in found])
            assert len({one.sequence for one in found}) == len(found)
            assert all(one.certified for one in found)
        if not scores:
            with pytest.raises(ImpossibleSequenceError, match="every sentence"):
                post.decode(lexicon=lexicon)


@pytest.mark.exhaustive
@pytest.mark.parametrize("mode", MODES)
def test_a_small_budget_is_honest(mode):
    n_unproved = 0
    for (post, lexicon, log_probs, scores), budget in itertools.product(puzzles(mode, 1.5), (1, 3)):
        if scores:
            found, best = post.decode(lexicon=lexicon, budget=budget), max(scores.values())
            assert found.score == close(scores[found.sequence])
            assert found.log_prob == close(log_probs[found.sequence])
            assert (found.score if found.certified else found.log_bound) >= best - 1e-9
            n_unproved += not found.certified
    assert n_unproved


def spoken(frames, states="abnot -", noise=0.0, sure=4.0, seed=0):
    """Frames for a model with no transitions, such as CTC."""
    emission = sure * (np.array(list(frames))[:, None] == np.array(list(states)))
    emission = emission + np.random.default_rng(seed).normal(0, noise, emission.shape)
    return Potentials(emission, np.zeros((len(states),) * 2), states=states)


def text(decoding):
    return "".join(decoding.sequence)


@pytest.mark.parametrize(
    ("rules", "options"),
    [
        *((rules, {}) for rules in RULES),
        (RULES[1], {"min_duration": {"a": 2}}),
        (RULES[2], {"calibration": Calibration(0.8, 0.3, n_substates=2)}),
        (RULES[2], {"grammar": Grammar.from_orders(["ban to", "a ban", "not a bat"], n=3)}),
        (RULES[0], {"labels": list("abnoa -")}),
    ],
)
def test_no_neighbour_beats_the_certified_sentences_of_a_longer_line(rules, options):
    frames = "".join(2 * letter + "-" for letter in "ban to a bot on a")
    post = Posterior(spoken(frames, noise=1.3, sure=7), ignore="-", **options)
    words = {"ban": 3, "ao": 1, "a": 2, "on": 3, "nab": 1, "boa": 3, "an": 2, "no": 1}
    weights = {tuple(word): weight for word, weight in words.items()}
    found = post.rank(Lexicon(weights, delimiter=" ", **rules), 30, budget=1e6)
    assert all(one.certified for one in found)
    near = set()
    for line in map(text, found[::10]):
        for i, new, cut in itertools.product(range(len(line) + 1), ["", *post.labels], range(3)):
            near.add(line[:i] + new + line[i + cut :])
    allowed = {
        line: math.exp(weight)
        for line in near | set(map(text, found))
        if (weight := log_weight(line, weights, " ", **rules)) > -math.inf
    }
    listed = [one for one in post.rank(allowed, 30) if one.log_prob > -math.inf]
    assert [one.score for one in found] == close([one.score for one in listed])


def test_delimiters_may_lead_trail_and_repeat_and_a_sentence_may_be_empty():
    lexicon = Lexicon(["ban ", " to", ""], delimiter=" ")
    assert len(lexicon) == 2
    found = decode([spoken(" ban - to "), spoken("---")], lexicon=lexicon, ignore="-")
    assert list(map(text, found)) == [" ban  to ", ""]
    assert [one.score for one in found] == close([one.log_prob for one in found])


def test_other_words_at_a_penalty_and_hotwords():
    post = Posterior(spoken("bat ton bob", sure=6), ignore="-")

    def read(**rules):
        return text(post.decode(lexicon=Lexicon(["ban", "ton"], delimiter=" ", **rules)))

    assert set(read().split()) <= {"ban", "ton"}
    assert read(penalty=1) == "bat ton bob"
    assert read(penalty=0, boost=7) == "ban ton bob"


def test_hotwords_on_a_long_input_are_proved():
    post = Posterior(spoken("b-a-t- -t-o-n- -n-o-b- -" * 40, noise=1, sure=8), ignore="-")
    found = post.decode(lexicon=Lexicon(["ton", "abba"], delimiter=" ", penalty=0, boost=3))
    assert found.certified
    assert text(found).split().count("ton") == 40
    assert found.score == close(post.log_prob(found.sequence) + 3 * 40)


def test_past_the_budget_the_beam_finds_the_sentence():
    line = "ban to a bat nab on a ton " * 8
    misspelt = line.replace("bat", "bot").replace("nab", "nob")
    post = Posterior(spoken("-".join(misspelt), noise=0.5, sure=9), ignore="-")
    found = post.decode(lexicon=Lexicon(line.split(), delimiter=" "), budget=2000)
    assert (text(found), found.certified) == (line, False)
    assert found.score == close(post.log_prob(line))
    assert "another may reach" in str(found)


def test_a_beam_that_ends_in_no_sentence_looks_deeper():
    post = Posterior(spoken("ban ban nnnnnn", sure=60), ignore="-")
    found = post.decode(lexicon=Lexicon(["ban", "nobotobob"], delimiter=" "), budget=1)
    assert found.score == close(post.decode(lexicon=Lexicon(["ban"], delimiter=" ")).score)


def test_doubled_letters_without_a_blank():
    post = Posterior(spoken("tttooo  ttoooooo  bbaattbb", "abot "))
    even = post.decode(lexicon=Lexicon(["too", "to", "battb"], delimiter=" "))
    assert text(even) == "to too battb"
    assert even.log_prob == close(post.log_prob("to to batb"))
    assert "".join(segment.label for segment in post.align(even)) == "to to batb"
    weighted = Lexicon({"too": 2, "to": 1, "battb": 2}, delimiter=" ")
    assert text(post.decode(lexicon=weighted)) == "too too battb"


def test_a_pickle_keeps_the_rules():
    lexicon = pickle.loads(pickle.dumps(Lexicon(["to"], delimiter=0, penalty=0, boost=2)))
    assert repr(lexicon) == "<Lexicon of 1 words, delimiter=0, penalty=0.0, boost=2.0>"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: Lexicon(["a", "to a"], delimiter=" "), "word 1 .* inside it"),
        (lambda _: Lexicon([" ", ""], delimiter=" "), "no words"),
        (lambda _: Lexicon(["a"], delimiter=[" "]), "must be one label"),
        (lambda _: Lexicon(["a"], penalty=3), "give delimiter="),
        (lambda _: Lexicon(["a"], boost=3), "give delimiter="),
        (lambda _: Lexicon(["a"], delimiter=" ", penalty=-3), "at least 0"),
        (lambda _: Lexicon(["a"], delimiter=" ", boost=math.nan), "boost must be"),
        (lambda post: post.rank(Lexicon(["a"], delimiter="-"), 1), "'-' is not an output label"),
        (lambda post: post.rank(Lexicon(["a"], delimiter=" ")), "give k"),
        (lambda post: post.rank(["a"], budget=5), "no budget="),
        (lambda post: post.decode(lexicon=Lexicon(["a"], delimiter=" "), length=1), "no length="),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(InputError, match=message):
        call(Posterior(spoken("a"), ignore="-"))
