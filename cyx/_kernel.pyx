"""Compressed inference on arrays. The parts are one module so that they can inline each other.

Nothing here checks values: `runless.inference` does that. Every long loop runs without the GIL.
"""

include "arithmetic.pxi"  # scaled weights or logarithms; the choice of vector path
include "storage.pxi"     # memory, growing arrays, a heap, and the check for Ctrl-C
include "graph.pxi"       # the model's moves, each silent or opening
include "chain.pxi"       # the posterior chain of one sequence
include "frames.pxi"      # queries about frames: marginals and spans
include "viterbi.pxi"     # the best path
include "band.pxi"        # the paper's table: lengths and position marginals
include "guide.pxi"       # upper bounds on how a prefix can go on
include "trellis.pxi"     # prefixes, and how to extend one by a label
include "spelling.pxi"    # one given sequence: its probability and its boundaries
include "walk.pxi"        # a prefix's children, best first, and a lexicon's trie
include "gains.pxi"       # bounds on what heavy words can add to a sentence
include "leaders.pxi"     # the k best sequences found so far
include "rivals.pxi"      # prefixes that others make needless
include "search.pxi"      # the k best sequences, with a proof
include "batch.pxi"       # the same for many sequences in one call
include "beam.pxi"        # good sequences when the proof is out of reach
include "sampling.pxi"    # exact draws
include "risk.pxi"        # edit distance to a set of draws
