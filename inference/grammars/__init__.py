"""What is known about orders before any frame is seen: patterns, n-grams and strict tags."""

from ._binding import with_grammar
from ._grammar import Grammar, GrammarSpec
