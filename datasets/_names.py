"""The paper's handwritten names, joined from Kassel and Taskar's letters."""

from __future__ import annotations

from collections import defaultdict
from pathlib import Path

import numpy as np

from runless.inference.errors import InputError

from ._dataset import Dataset, Example
from ._folder import Folder, bad_line, find_file, read_lines
from ._shape_context import HEIGHT, Image, code_histograms, learn_codes, shape_contexts

# As the paper spells them, with doubled letters made single.
NAMES = (
    *("jake", "conor", "taner", "wyat", "cody", "dustin", "luke", "jack", "scot", "logan"),
    *("deshawn", "deandre", "marquis", "darnel", "terel", "malik", "reginald", "tyrone"),
    *("wilie", "dominique"),
)
LETTER_WIDTH = 8
N_CODES = 50
N_DICTIONARY_POINTS = 30_000
# For the training, held-out and test names: the folds that lend their letters, and the number of
# times that each name is written.
PARTS = ((range(5), 16), (range(5, 7), 4), (range(7, 10), 20))

Letters = dict[tuple[str, int], list[Image]]


def names(folder: Folder = None, *, seed: int = 0) -> Dataset:
    """Twenty names, joined from real handwritten letters.

    A frame is a pixel column, described by a histogram of 50 shape-context codes over the 16 by 7
    patch around it. The three parts take their letters from different folds, and the codes are
    learnt from the training part alone.

    Args:
        folder: the folder that holds `ocr_letters/`. Default: `$RUNLESS_DATA`.
        seed: the random seed for the choice of letters and for learning the codes.

    Returns:
        A `Dataset` of vectors, with 320 training, 80 held-out and 400 test names.

    Raises:
        MissingDataError: if the files are not in the folder.
    """
    letters = read_letters(find_file(folder, "ocr_letters", "letter.data"))
    rng = np.random.default_rng(seed)
    parts = [
        [(name, _write(name, letters, folds, rng)) for name in NAMES for _ in range(copies)]
        for folds, copies in PARTS
    ]
    points = np.vstack([shape_contexts(image)[1] for _, image in parts[0]])
    sample = rng.choice(points, min(N_DICTIONARY_POINTS, len(points)), replace=False)
    codes = learn_codes(sample, N_CODES, rng)
    train, held_out, test = (
        [Example(code_histograms(image, codes), _columns(name), word=name) for name, image in part]
        for part in parts
    )
    return Dataset(train, held_out, test, "vectors")


def read_letters(path: Path) -> Letters:
    """The images of each letter in each fold."""
    letters = defaultdict(list)
    for number, line in read_lines(path):
        try:
            _, letter, _, _, _, fold, pixels = line.split(maxsplit=6)
            bits = "".join(pixels.split())
            if len(bits) != HEIGHT * LETTER_WIDTH or set(bits) - {"0", "1"}:
                raise ValueError
            image = np.frombuffer(bits.encode(), dtype=np.uint8) == ord("1")
            letters[letter, int(fold)].append(image.reshape(HEIGHT, LETTER_WIDTH))
        except ValueError:
            raise bad_line(path, number, "expected 6 fields and 128 pixels of 0 or 1") from None
    return dict(letters)


def _write(name: str, letters: Letters, folds: range, rng: np.random.Generator) -> Image:
    images = []
    for letter in name:
        choices = [image for fold in folds for image in letters.get((letter, fold), ())]
        if not choices:
            raise InputError(f"letter.data has no {letter!r} in folds {folds[0]} to {folds[-1]}")
        images.append(choices[rng.integers(len(choices))])
    return np.hstack(images)


def _columns(name: str) -> tuple[str, ...]:
    return tuple(letter for letter in name for _ in range(LETTER_WIDTH))
