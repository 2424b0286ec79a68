import math
import pickle

import numpy as np
import pytest

from runless import (
    ImpossibleSequenceError,
    InputError,
    Lexicon,
    Posterior,
    Potentials,
    decode,
    sticky_transition,
)


def written(frames, states="abn-"):
    emission = -4.0 * (np.array(list(frames))[:, None] != np.array(list(states)))
    return Potentials(emission, sticky_transition(len(states), 0.8), states=states)


def words(found):
    return ["".join(one.sequence) for one in found]


def test_a_doubled_letter_is_recognised():
    post = Posterior(written("aaannnnnnaaa"))
    best, _ = post.rank(["ban", "anna"])
    assert best.sequence == tuple("anna")
    assert best.log_prob == pytest.approx(post.log_prob("ana"))
    assert [(s.label, s.start, s.stop) for s in post.align(best)] == [
        ("a", 0, 3),
        ("n", 3, 9),
        ("a", 9, 12),
    ]


@pytest.mark.parametrize(
    ("frames", "expected"), [("aaaannnnnnnnaaaa", "anna"), ("aaaaannnnnaaaaa", "ana")]
)
def test_homophones_share_their_probability_by_duration(frames, expected):
    post = Posterior(written(frames))
    found = post.rank(["ana", "anna"])
    assert words(found)[0] == expected
    assert sum(one.probability for one in found) == pytest.approx(math.exp(post.log_prob("ana")))


def test_a_weight_can_outvote_the_durations():
    (found,) = decode(written("aaaannnnnnnnaaaa"), lexicon={"ana": 50, "anna": 1})
    assert found.sequence == tuple("ana")
    assert found.score == pytest.approx(found.log_prob + math.log(50))


def test_a_word_can_overtake_homophones_that_together_beat_it():
    post = Posterior(written("aaa"))
    weight = 0.6 * math.exp(post.log_prob("a") - post.log_prob("ab"))
    assert words(post.rank({"a": 1, "aa": 1, "ab": weight}, 1)) == ["ab"]


@pytest.mark.parametrize(("frames", "expected"), [("aann---nnaa", "anna"), ("aannnnnnaa", "ana")])
def test_a_model_with_a_blank_tells_homophones_apart_itself(frames, expected):
    post = Posterior(written(frames), ignore="-")
    found = post.rank(["ana", "anna"])
    assert words(found)[0] == expected
    assert found[1].log_prob == pytest.approx(post.log_prob(found[1].sequence))


def test_one_lexicon_serves_models_with_other_labels_and_survives_pickling():
    lexicon = Lexicon(["ban", "nab", "ban"], weights=[1, 5, 2])
    for copy in (lexicon, pickle.loads(pickle.dumps(lexicon))):
        found = decode([written("bban"), written("nnab", "nba")], lexicon=copy)
        assert words(found) == ["ban", "nab"]
        assert [one.score - one.log_prob for one in found] == pytest.approx(np.log([3, 5]))


def test_a_list_that_changes_is_read_again():
    post, lexicon = Posterior(written("bbaann")), ["nab"]
    assert words(post.rank(lexicon, 1)) == ["nab"]
    lexicon.append("ban")
    assert words(post.rank(lexicon, 1)) == ["ban"]


def test_a_large_lexicon_is_searched_exactly():
    rng = np.random.default_rng(0)
    lexicon = {tuple(np.cumsum(rng.integers(1, 9, rng.integers(2, 7))) % 9) for _ in range(1500)}
    post = Posterior(Potentials(rng.normal(0, 2, (25, 9)), sticky_transition(9, 0.8)))
    expected = sorted(map(post.log_prob, lexicon), reverse=True)
    assert [one.log_prob for one in post.rank(lexicon, 10)] == pytest.approx(expected[:10])
    assert [one.log_prob for one in post.rank(lexicon)] == pytest.approx(expected)


def test_words_that_the_model_cannot_spell():
    post = Posterior(written("ban"))
    with pytest.warns(UserWarning, match="1 of the lexicon's 2 words"):
        assert words(post.rank(["ban", "bun"])) == ["ban"]
    with pytest.raises(InputError, match="use labels that the model lacks"):
        post.rank(["xyz"])
    assert post.rank(["banana"]) == []
    with pytest.raises(ImpossibleSequenceError, match="sequence 0: every word"):
        decode(post.potentials, lexicon=["banana"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["ban"], "a collection of words"),
        ([[]], "no words"),
        ([[1, 2]], "word 0 must be a sequence"),
        ([["a", [["b"]]]], "word 1 .* unhashable"),
        ([["a", "b"], [1]], "2 words and 1 weights"),
        ([["a", "b"], [1, -2.5]], "word 1 .* not a logarithm"),
        ([{"a": math.nan}], "word 0 .* weight nan"),
        ([{"a": 1}, [1]], "not in both"),
        ([{"a", "b"}, [1, 2]], "a set has no order"),
    ],
)
def test_bad_lexicons(arguments, message):
    with pytest.raises(InputError, match=message):
        Lexicon(*arguments)
