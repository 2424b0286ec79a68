"""The search's hard requests: many best orders, sentences, and a text that does not quite fit."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from string import ascii_lowercase

import numpy as np

from runless.datasets.internal import Folder, find_file
from runless.inference import Decoding, Lexicon, Posterior, Potentials, Segment, decode_all
from runless.inference.internal import Floats

from ._case import Case, Pair, peak_memory
from ._inputs import StickyGaussians

_BLANK = "<blank>"
_LINES = ("iam0", "bentham0", "bentham1", "bentham2")  # those of 100 frames
_MISMATCH = "15,000 CTC frames, a text with 5% wrong letters and 50 missing"
# Each letter about as often as in English.
_LETTERS = "eeeeeeeeeeeetttttttttaaaaaaaaoooooooiiiiiiinnnnnnnsssssssrrrrrrhhhhhllllddddcccuuummm"
_LETTERS += "ffggppwwyybbvkjqxz"


def cases(folder: Folder) -> Iterator[Case]:
    yield Case(
        "8 states, 1 x 5,000 frames",
        "top_k(1000)",
        "top_k(100)",
        15.0,
        _ten_times_more,
        check=lambda ours, _: len(ours) == 1000 and all(one.certified for one in ours),
    )
    yield Case(_MISMATCH, "align", "the exact text", 10.0, _mismatched_text)
    yield Case(
        f"{_MISMATCH}, peak memory",
        "align",
        "the exact text",
        10.0,
        _memory_of_mismatched_text,
        unit="bytes",
    )
    for line, is_listed in [*((line, True) for line in _LINES), (_LINES[0], False)]:
        yield Case(
            f"the handwritten line {line}, 50,000 words{'' if is_listed else ' but not its own'}",
            "map over sentences",
            "flashlight-text LexiconDecoder, beam 25",
            1.0 if is_listed else None,
            partial(_against_flashlight, folder, line, is_listed),
            needs=("flashlight",),
            check=partial(_is_no_worse, folder, line),
        )


def _ten_times_more() -> Pair:
    (potentials,) = StickyGaussians.draw(8, 1, 5_000).potentials()
    return lambda: Posterior(potentials).top_k(1000), lambda: Posterior(potentials).top_k(100)


def _letters(rng: np.random.Generator, n: int) -> str:
    return "".join(rng.choice(list(_LETTERS), n))


def _without_transitions(scores: Floats, states: list[str]) -> Potentials:
    return Potentials(scores, np.zeros((len(states),) * 2), states=states)


def _reading_aloud(n_frames: int = 15_000) -> tuple[Potentials, str, str]:
    """Frames as a CTC model gives them, 4 letters in 15; their text; and a faulty copy of it."""
    rng, states = np.random.default_rng(0), [*ascii_lowercase, _BLANK]
    text = _letters(rng, n_frames * 4 // 15)
    path = np.full(n_frames, len(states) - 1)
    spikes = np.sort(rng.choice(n_frames - len(text), len(text), replace=False))
    path[spikes + np.arange(len(text))] = list(map(states.index, text))  # a blank after each
    scores = 1.5 * rng.normal(size=(n_frames, len(states)))
    scores[np.arange(n_frames), path] += 12
    faulty = list(text)
    for place in rng.choice(len(text), len(text) // 20, replace=False):
        faulty[place] = rng.choice(list(ascii_lowercase.replace(text[place], "")))
    del faulty[len(text) // 2 : len(text) // 2 + 50]
    return _without_transitions(scores, states), text, "".join(faulty)


def _align(potentials: Potentials, text: str) -> list[Segment]:
    return Posterior(potentials, ignore=_BLANK).align(text)


def _mismatched_text() -> Pair:
    potentials, text, faulty = _reading_aloud()
    return partial(_align, potentials, faulty), partial(_align, potentials, text)


def _memory_of_mismatched_text() -> Pair:
    """Less that of a process that only holds the input."""
    faulty, exact = _mismatched_text()
    idle = peak_memory(partial(id, exact))
    return lambda: peak_memory(faulty) - idle, lambda: peak_memory(exact) - idle


def _read_line(folder: Folder, line: str) -> tuple[Potentials, str]:
    with np.load(find_file(folder, "ctc_outputs", "lines.npz")) as lines:
        logits, states = lines[f"{line}_logits"], lines[f"{line}_states"].tolist()
        log_probs = logits - np.logaddexp.reduce(logits, axis=1, keepdims=True)
        return _without_transitions(log_probs, states), str(lines[f"{line}_text"])


def _words_with(text: str, n_words: int = 50_000) -> list[str]:
    """The text's own words, among random ones of 2 to 10 letters."""
    rng, words = np.random.default_rng(0), dict.fromkeys(text.split())
    letters = _letters(rng, 20 * n_words)
    for start in range(0, len(letters), 10):
        if len(words) < n_words:
            words[letters[start : start + rng.integers(2, 11)]] = None
    return list(words)


def _against_flashlight(folder: Folder, line: str, is_listed: bool) -> Pair:
    potentials, text = _read_line(folder, line)
    words = _words_with(text if is_listed else "")
    ours = partial(decode_all, [potentials], ignore=_BLANK, lexicon=Lexicon(words, delimiter=" "))
    ours()  # builds the trie
    return ours, _flashlight_search(potentials, words)


def _flashlight_search(potentials: Potentials, words: list[str]) -> Callable[[], str]:
    """The rival, summing over alignments as we do, with no language model."""
    from flashlight.lib.text import decoder

    index = {label: column for column, label in enumerate(potentials.states)}
    trie = decoder.Trie(len(index), index[" "])
    for number, word in enumerate(words):
        trie.insert([index[letter] for letter in f"{word} "], number, 0.0)
    trie.smear(decoder.SmearingMode.MAX)
    options = decoder.LexiconDecoderOptions(
        beam_size=25,
        beam_size_token=len(index),
        beam_threshold=25.0,
        lm_weight=0.0,
        word_score=0.0,
        unk_score=-np.inf,
        sil_score=0.0,
        log_add=True,
        criterion_type=decoder.CriterionType.CTC,
    )
    search = decoder.LexiconDecoder(
        options, trie, decoder.ZeroLM(), index[" "], index[_BLANK], -1, [], False
    )
    # Its words end in a delimiter, so the last one gets a frame in which that is free.
    closing = np.where(np.arange(len(index)) == index[" "], 0.0, -1e4)
    scores = np.vstack([potentials.emission, closing]).astype(np.float32)

    def best_sentence() -> str:
        best = search.decode(scores.ctypes.data, *scores.shape)[0]
        return " ".join(words[number] for number in best.words if number >= 0)

    return best_sentence


def _is_no_worse(folder: Folder, line: str, ours: list[Decoding], theirs: str) -> bool:
    posterior = Posterior(_read_line(folder, line)[0], ignore=_BLANK)
    spellings = (f"{before}{theirs}{after}" for before in ("", " ") for after in ("", " "))
    return ours[0].log_prob >= max(map(posterior.log_prob, spellings)) - 1e-9
