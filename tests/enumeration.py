"""The judge of the kernels: every path of a small chain, scored and collapsed one by one."""

import itertools
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from runless import Posterior, Potentials
from runless.inference.values._transitions import Sticky

MODES = ("plain", "shared", "ignored", "shared+ignored", "bio", "bio+ignored")
TAGS = ("B-x", "I-x", "O", "B-y", "I-y", "E-x", "S-y", "L-y", "U-x")


def log_sum(values):
    return float(np.logaddexp.reduce(np.array([-np.inf, *values])))


@dataclass
class Case:
    potentials: Potentials
    options: dict

    def posterior(self):
        return Posterior(self.potentials, **self.options)

    def label_of(self, state):
        name, labels = self.potentials.states[state], self.options.get("labels")
        if labels == "bio":
            return name.split("-")[-1]
        return name if labels is None else labels[state]

    def breaks(self, before, after):
        if self.label_of(before) != self.label_of(after):
            return True
        names = self.potentials.states
        is_bio = self.options.get("labels") == "bio"
        return is_bio and (names[before][0] in "ELSU" or names[after][0] in "BSU")

    def segments(self, path):
        """(label, start, stop) of each segment that is not ignored."""
        cuts = [
            0,
            *(t for t in range(1, len(path)) if self.breaks(path[t - 1], path[t])),
            len(path),
        ]
        spans = [(self.label_of(path[a]), a, b) for a, b in itertools.pairwise(cuts)]
        return [span for span in spans if span[0] not in self.options.get("ignore", ())]

    @cached_property
    def transition(self):
        return self.potentials.transition

    def score(self, path):
        p, transition = self.potentials, self.transition
        total = p.start[path[0]] + p.end[path[-1]] + sum(p.emission[range(len(path)), path])
        for t, move in enumerate(itertools.pairwise(path)):
            total += transition[move] if transition.ndim == 2 else transition[t][move]
        return float(total)

    @cached_property
    def scored_paths(self):
        n_frames, n_states = self.potentials.emission.shape
        paths = itertools.product(range(n_states), repeat=n_frames)
        scored = ((path, self.score(path)) for path in paths)
        return [(path, self.segments(path), score) for path, score in scored if score > -np.inf]

    @cached_property
    def log_partition(self):
        return log_sum(score for _, _, score in self.scored_paths)

    @cached_property
    def paths(self):
        """By sequence: (path, segments, log probability) of each path that spells it."""
        grouped = defaultdict(list)
        for path, segments, score in self.scored_paths:
            sequence = tuple(label for label, _, _ in segments)
            grouped[sequence].append((path, segments, score - self.log_partition))
        return dict(grouped)

    @cached_property
    def log_probs(self):
        """Of every possible sequence, best first."""
        sums = {s: log_sum(p for _, _, p in paths) for s, paths in self.paths.items()}
        return dict(sorted(sums.items(), key=lambda item: -item[1]))

    def of_length(self, length):
        return {s: p for s, p in self.log_probs.items() if len(s) == length}


def random_case(seed, mode, spread=1.5, structure="dense"):
    """A small chain that has at least one path. The seed also decides which features it has."""
    rng = np.random.default_rng([seed, MODES.index(mode)])
    n_states = 1 if seed % 11 == 0 else int(rng.integers(2, 6))
    n_frames = 1 if seed % 13 == 1 else int(rng.integers(2, {4: 6, 5: 5}.get(n_states, 7)))
    forbidden = rng.choice([0.0, 0.15, 0.4])

    def scores(*shape):
        return np.where(rng.random(shape) < forbidden, -np.inf, rng.normal(0, spread, shape))

    states, options = None, {}
    if mode.startswith("bio"):
        states = rng.choice(TAGS[: 5 if seed % 2 else 9], n_states, replace=False).tolist()
        options["labels"] = "bio"
    elif mode.startswith("shared"):
        options["labels"] = rng.choice(list("abc"), n_states).tolist()
    while True:
        steps = (n_frames - 1,) if rng.random() < 0.3 else ()
        ends = [scores(n_states), scores(n_states)] if rng.random() < 0.7 else [None, None]
        transition = scores(*steps, n_states, n_states)
        if structure == "sticky":
            transition = Sticky(scores(n_states), scores(n_states)) if seed % 4 else None
        case = Case(Potentials(scores(n_frames, n_states), transition, *ends, states), options)
        if mode.endswith("ignored"):
            options["ignore"] = [case.label_of(state) for state in rng.integers(n_states, size=2)]
            del options["ignore"][: seed % 3 > 0]
        if case.scored_paths:
            return case


def sticky_chain(n_frames, n_states, *, dwell=20, separation=3.0, seed=0):
    """Potentials of a sampled Gaussian HMM whose means are `separation` apart, and its path."""
    rng = np.random.default_rng(seed)
    jumps = (rng.random(n_frames) < 1 / dwell) * rng.integers(1, n_states, n_frames)
    path = np.cumsum(jumps) % n_states
    noise = rng.normal(size=(n_frames, n_states))
    shift = separation / np.sqrt(2)
    transition = np.full((n_states, n_states), 1 / dwell / (n_states - 1))
    np.fill_diagonal(transition, 1 - 1 / dwell)
    return Potentials(shift * (noise + shift * np.eye(n_states)[path]), np.log(transition)), path
