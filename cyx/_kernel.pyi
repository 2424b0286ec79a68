from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Ints = NDArray[np.int32]
_Found = tuple[list[int], float]

LOG_TOLERATED_LOSS: float

def supported_paths() -> tuple[str, ...]: ...
def current_path() -> str: ...
def select_path(name: str) -> None: ...
def run_multiply_adds(rounds: int) -> int: ...

class Graph:
    logs: bool
    def __init__(
        self,
        arcs: tuple[NDArray[Any], ...],
        blocks: tuple[Any, ...] | None,
        start: _Floats,
        end: _Floats,
        label_of: _Ints,
        n_labels: int,
        column: _Ints | None,
        grammar_node: _Ints | None,
        logs: bool,
        short_vectors: bool = False,
    ) -> None: ...
    def repeatable_labels(self) -> list[bool]: ...

class Chain:
    graph: Graph
    n_frames: int
    log_partition: float
    roundoff: float
    max_rescale: float
    max_rescale_frame: int
    def __init__(self, graph: Graph, scores: _Floats | None = None) -> None: ...
    @property
    def usable(self) -> bool: ...

def state_occupancy(chain: Chain) -> _Floats: ...
def expected_length(chain: Chain, occupancy: _Floats) -> float: ...
def span_probability(
    chain: Chain, occupancy: _Floats, label: int, start: int, stop: int
) -> float: ...
def best_path(graph: Graph, scores: _Floats) -> tuple[_Ints | None, float]: ...

class LengthBand:
    log_lost: float
    def __init__(self, chain: Chain, log_cutoff: float, length: int = -1) -> None: ...
    def log_lengths(self) -> _Floats: ...
    def log_joint(self, length: int) -> _Floats: ...

class Heuristic:
    chain: Chain
    def __init__(self, chain: Chain, tight: bool, length: int = -1) -> None: ...

class ForcedAlignment:
    log_prob: float
    log_lost: float
    log_root: float
    def __init__(
        self,
        heuristic: Heuristic,
        sequence: _Ints,
        log_cutoff: float,
        keep: bool,
        frames: _Ints | None = None,
    ) -> None: ...
    def start_intervals(self, level: float) -> _Ints: ...
    def best_spans(self) -> _Ints: ...

def allows_alignment_band(graph: Graph) -> bool: ...

class AlignmentBand:
    log_lost: float
    def __init__(self, heuristic: Heuristic, sequence: _Ints) -> None: ...
    def forward(self, log_cutoff: float, depth: float) -> float: ...
    def narrow(self, log_cutoff: float) -> _Ints: ...

class Trie:
    def __init__(
        self,
        first_child: _Ints,
        label: _Ints,
        log_weight: _Floats,
        log_best: _Floats,
        delimiter: int,
    ) -> None: ...

def bound_boosts(heuristic: Heuristic, trie: Trie) -> _Floats: ...

class AStar:
    within_budget: bool
    log_open: float
    log_root: float
    found: list[_Found]
    def __init__(
        self,
        heuristic: Heuristic,
        k: int,
        log_cutoff: float,
        trie: Trie | None = None,
        log_boost: _Floats | None = None,
    ) -> None: ...
    def run(self, budget: float, log_threshold: float = ...) -> AStar: ...
    @property
    def log_threshold(self) -> float: ...
    @property
    def log_lost(self) -> float: ...
    @property
    def underflowed(self) -> bool: ...

class Prover:
    def __init__(self, graph: Graph) -> None: ...
    def prove(
        self, emissions: list[_Floats], budget: float, most_frames: int, names: tuple[Hashable, ...]
    ) -> list[tuple[tuple[Any, ...], float, float] | None]: ...

def certified_results(proofs: list[Any], kind: type, fields: tuple[str, ...]) -> list[Any]: ...
def beta_budget(chain: Chain) -> float: ...
def survey_rows(frames: NDArray[Any], holds_logs: bool) -> tuple[_Floats, _Floats]: ...
def shortlist(
    frames: NDArray[Any], chunk_peaks: _Floats, holds_logs: bool, depth: float, ignored: list[int]
) -> tuple[list[int], _Floats] | None: ...

class Beam:
    found: list[_Found]
    underflowed: bool
    log_root: float
    def __init__(
        self,
        heuristic: Heuristic,
        k: int,
        budget: float,
        n_spare: int,
        depth: float,
        trie: Trie | None = None,
    ) -> None: ...

def draw(chain: Chain, n_draws: int, seed: int) -> list[bytes]: ...

class Risk:
    def __init__(self, draws: list[bytes], shares: list[float], n_labels: int) -> None: ...
    def assess(self, candidate: _Ints) -> tuple[float, list[tuple[float, int, int, int]]]: ...

def reach(
    graph: Graph, ahead: bytes, allowed: bytes, scores: _Floats
) -> tuple[int, bytes, bytes]: ...
def ways_to_end(graph: Graph) -> tuple[bytes, int]: ...
def new_survivors(start: _Floats) -> _Floats: ...
def set_ends(graph: Graph, survivors: _Floats, end: _Floats) -> None: ...

class CommitRule:
    def __init__(self, graph: Graph, first: int, last: int, latest: int) -> None: ...

class Tracker:
    def __init__(self, graph: Graph, names: tuple[Hashable, ...], segment_type: type) -> None: ...
    def follow(
        self,
        survivors: _Floats,
        first: int,
        rule: CommitRule | None,
        scores: _Floats,
        occupancy: _Floats,
        labels: _Ints,
        spans: _Ints,
        intervals: _Ints,
    ) -> tuple[list[Any], _Floats, int]: ...

class QuickWindows:
    def __init__(
        self,
        graph: Graph,
        tracker: Tracker,
        rule: CommitRule,
        end: _Floats,
        length: int,
        budget: float,
        level: float,
    ) -> None: ...
    def decide(
        self, survivors: _Floats, first: int, scores: _Floats
    ) -> tuple[list[Any], _Floats, int]: ...
