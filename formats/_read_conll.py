"""Sequences from CoNLL columns: a token a line, and a blank line after each sentence.

Nothing is quoted, and there is seldom a header. The model then tells what each column holds.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from itertools import chain

from runless.inference import InputError
from runless.inference.internal import preview

from ._names import Names, is_no_label
from ._read_table import read_table
from ._sequences import FileSequence, ReadOptions
from ._sheet import Row, Sheet, as_block, read_head
from ._text import Block, Source, read_blocks

# CoNLL-2003's mark between documents, or a comment of CoNLL-U as opposed to the token "#".
_REMARK = re.compile(r"-DOCSTART-|# (.* = |new(doc|par))")


def read_conll(source: Source, options: ReadOptions) -> Iterator[FileSequence]:
    return read_table(_ConllSheet(source, options), replace(options, header=True))


def looks_like_conll(lines: Sequence[str], states: Sequence[Hashable]) -> bool:
    """Whether the lines end with labels, where those of CRFsuite's own format start with them."""
    rows = [line.split() for line in lines if line.strip() and not _REMARK.match(line)]
    rows = rows[1:] or rows  # the first may be a header
    rows = [row for row in rows if row[-1] in states or not is_no_label(row[-1])] or rows
    firsts, lasts = (sum(len(row) > 1 and row[at] in states for row in rows) for at in (0, -1))
    return firsts <= len(rows) / 2 < lasts


class _ConllSheet(Sheet):
    blank_lines = "split"

    def __init__(self, source: Source, options: ReadOptions) -> None:
        self.source = source.name
        blocks = read_blocks(source, options.encoding)
        lines = read_head(blocks, live=options.live)
        self._delimiter = options.delimiter or ("\t" if "\t" in "".join(lines) else None)
        rows = (line.strip() for line in lines if not _REMARK.match(line))
        self._width = max((len(row.split(self._delimiter)) for row in rows), default=0)
        self.sample = [row for row in self._cut(as_block(1, lines)) if row[1]]
        if not self.sample:
            raise InputError(f"{source.name} is empty")
        self.header_line, first = self.sample[0]
        stems = Names(name.partition(":")[0] for name in options.attributes or ())
        headings = [*options.named_columns, *stems.names]
        above = 0
        if options.header and first[-1] not in options.states and _has_any(first, headings):
            self.names, self.sample, above = first, self.sample[1:], self.header_line
        else:
            self.names = list(options.columns) or self._guess_names(len(first), options)
        self.blocks = chain([as_block(above + 1, lines[above:])], blocks)

    def rows(self, block: Block) -> Iterator[Row]:
        for line, cells in self._cut(block):
            if len(cells) not in (0, len(self.names)):
                raise self.error(line, f"it has {len(cells):,} cells for {len(self.names)} columns")
            yield line, cells

    def _cut(self, block: Block) -> Iterator[Row]:
        for line, text in enumerate(block.lines(), block.first_line):
            if not _REMARK.match(text):
                cells = text.strip().split(self._delimiter) if text.strip() else []
                # A tab at the end is a stray one, unless it leaves room for a label that is blank.
                is_short = cells and len(cells) == self._width - 1 and text.endswith("\t")
                yield line, [*cells, ""] if is_short else cells

    def _guess_names(self, width: int, options: ReadOptions) -> list[str]:
        """Each column's name: "label" if it holds states, or the attribute that knows its words."""
        names_of = defaultdict(list)
        for attribute in options.attributes or ():
            stem, _, word = attribute.partition(":")
            names_of[word].append(stem)
        names = [""] * width
        rows = [cells for _, cells in self.sample if len(cells) == width]
        for at, words in reversed(list(enumerate(zip(*rows, strict=True)))):
            known = [w in options.states for w in words if not is_no_label(w)]
            if "label" not in names and sum(known) > len(known) / 2:
                names[at] = "label"
                continue
            votes = Counter(stem for word in words for stem in names_of.get(word, ()))
            best = [stem for stem, count in votes.items() if count == max(votes.values())]
            if len(best) > 1 or set(best) & set(names):
                raise self.error(
                    self.header_line,
                    f"column {at + 1} could be {preview(best)}; name the columns with columns=",
                )
            names[at] = "".join(best)
        if set(names) <= {"", "label"}:
            cause = "the model knows no word of any column; name the columns with columns="
            raise self.error(self.header_line, cause)
        return names


def _has_any(cells: list[str], headings: list[str]) -> bool:
    return any(map(Names(cells).matches, headings))
