"""What the other packages of runless need from this one. It is not public, and may change."""

from ._cells import count_lines, read_plain_rows
from ._emissions import (
    AttributeWeights,
    TokenError,
    all_at_most,
    diagonal_gaussian,
    flatten,
    full_gaussian,
)
from ._features import N_FEATURES, fill_features, gaps
from ._kernel import (
    LOG_TOLERATED_LOSS,
    AlignmentBand,
    AStar,
    Beam,
    Chain,
    CommitRule,
    ForcedAlignment,
    Graph,
    Heuristic,
    LengthBand,
    Prover,
    QuickWindows,
    Risk,
    Tracker,
    Trie,
    allows_alignment_band,
    best_path,
    beta_budget,
    bound_boosts,
    certified_results,
    current_path,
    draw,
    expected_length,
    new_survivors,
    reach,
    run_multiply_adds,
    set_ends,
    shortlist,
    span_probability,
    state_occupancy,
    survey_rows,
    ways_to_end,
)
from ._lattice import Lattice
from ._memory import UNCHECKED_BYTES, require_memory
from ._semimarkov import best_segments, sweep
