"""Compressed inference on arrays. The parts are one module so that they can inline each other.

Nothing here checks values: `runless.inference` does that. Every long loop runs without the GIL.
docs/glossary.md defines the terms, and docs/algorithms.md gives the method.
"""

include "arithmetic.pxi"  # scaled weights or logarithms; the choice of vector path
include "storage.pxi"     # memory, growing arrays, a heap, and the check for Ctrl-C
include "hubs.pxi"        # blocks of moves that are crossed in one step a state
include "groups.pxi"      # the states that the chain can be in after a prefix
include "graph.pxi"       # the model's moves, each silent or opening
include "compiling.pxi"   # from lists of arcs and ports to a graph
include "chain.pxi"       # the posterior chain of one sequence
include "frames.pxi"      # queries about frames: marginals and spans
include "viterbi.pxi"     # the best path
include "band.pxi"        # the paper's table: lengths and position marginals
include "outlook.pxi"     # the guide's table, in three forms
include "guide.pxi"       # upper bounds on how a prefix can go on
include "passage.pxi"     # the moves that one prefix needs
include "trellis.pxi"     # prefixes, and how to extend one by a label
include "children.pxi"    # bounds on a prefix with each label that may follow
include "spelling.pxi"    # one given sequence: its probability and its boundaries
include "corridor.pxi"    # where a long sequence that fits badly can lie
include "walk.pxi"        # a prefix's children, best first, and a lexicon's trie
include "gains.pxi"       # bounds on what heavy words can add to a sentence
include "leaders.pxi"     # the k best sequences found so far
include "rivals.pxi"      # prefixes that others make needless
include "search.pxi"      # the k best sequences, with a proof
include "batch.pxi"       # the same for many sequences in one call
include "shortlist.pxi"   # the few of a classifier's classes that matter
include "beam.pxi"        # good sequences when the proof is out of reach
include "sampling.pxi"    # exact draws
include "risk.pxi"        # edit distance to a set of draws
include "reach.pxi"       # which states have any weight at all
include "trails.pxi"      # what a stream remembers of its past
include "windows.pxi"     # a stream's windows, many in one call
