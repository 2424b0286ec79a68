"""Compressed inference on arrays. The parts are one module so that they can inline each other.

Each folder uses only those above it. Nothing here checks values: `runless.inference` does that.
Every long loop runs without the GIL. docs/internals/algorithms.md gives the method.
"""

# What all the parts share.
include "core/arithmetic.pxi"          # scaled weights or logarithms; the vectorised row loops
include "core/storage.pxi"             # memory, growing arrays, a heap, and the check for Ctrl-C

# The model without its emissions: states, and moves that are silent or open a segment.
include "graph/blocks.pxi"             # rank-one blocks of transitions, applied in linear time
include "graph/groups.pxi"             # the states that are possible after a prefix of the output
include "graph/graph.pxi"              # the layouts that the passes read
include "graph/compiling.pxi"          # from lists of arcs and ports to those layouts
include "graph/move_set.pxi"           # the moves out of one group

# Passes over the frames of one input.
include "passes/chain.pxi"             # forward-backward: the posterior Markov chain
include "passes/frames.pxi"            # marginals of frames and of spans
include "passes/viterbi.pxi"           # the best path
include "passes/length_band.pxi"       # the paper's table: lengths and position marginals
include "passes/sampling.pxi"          # exact draws
include "passes/shortlist.pxi"         # the few of a classifier's classes that matter

# Searches over orders.
include "search/lookahead.pxi"         # the table behind the heuristic, in three layouts
include "search/heuristic.pxi"         # the A* heuristic: a bound on any one continuation
include "search/prefix_tree.pxi"       # prefixes, and extending one by a label
include "search/forced_alignment.pxi"  # one given order: its probability and its boundaries
include "search/alignment_band.pxi"    # confines that where the order is long and fits badly
include "search/children.pxi"          # the bounds of all of a prefix's children at once
include "search/expander.pxi"          # makes children best first, within a lexicon's trie if any
include "search/boosts.pxi"            # bounds on what boosted words can add to a sentence
include "search/nbest.pxi"             # the n-best list
include "search/dominance.pxi"         # dominance pruning and hypothesis recombination
include "search/astar.pxi"             # the k best orders, with a proof
include "search/batch.pxi"             # the best order of many inputs in one call
include "search/beam.pxi"              # beam search, for when a proof costs too much
include "search/risk.pxi"              # expected edit distance, for minimum Bayes risk decoding

# Decoding with a fixed lag.
include "streams/reach.pxi"            # which states are possible at all
include "streams/survivors.pxi"        # the forward state that one window hands to the next
include "streams/windows.pxi"          # many windows in one call
