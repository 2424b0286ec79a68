"""The seeded models and inputs that speed is measured on."""

from __future__ import annotations

from dataclasses import dataclass
from string import ascii_lowercase
from typing import Any

import numpy as np

from runless.adapters import sticky_transition
from runless.inference import Potentials
from runless.inference.internal import Floats

N_FEATURES = 8


@dataclass(frozen=True, eq=False)
class StickyGaussians:
    """Sequences drawn from an HMM with unit variances, whose means are drawn at random too."""

    means: Floats
    transition: Floats
    X: Floats
    lengths: list[int]

    @classmethod
    def draw(
        cls, n_states: int, n_sequences: int, n_frames: int, *, dwell: int = 20, spread: float = 1.0
    ) -> StickyGaussians:
        """With a spread of 1, two means are about 4 standard deviations apart."""
        rng = np.random.default_rng(0)
        means = rng.normal(0, spread, (n_states, N_FEATURES))
        total = n_sequences * n_frames
        jumps = (rng.random(total) < 1 / dwell) * rng.integers(1, n_states, total)
        X = rng.normal(size=(total, N_FEATURES))
        X += means[np.cumsum(jumps) % n_states]
        transition = np.exp(sticky_transition(n_states, 1 - 1 / dwell))
        return cls(means, transition, X, [n_frames] * n_sequences)

    @property
    def start(self) -> Floats:
        return np.full(len(self.means), 1 / len(self.means))

    def hmmlearn(self) -> Any:
        from hmmlearn.hmm import GaussianHMM

        model = GaussianHMM(len(self.means), covariance_type="diag")
        model.n_features, model.means_ = N_FEATURES, self.means
        model.covars_ = np.ones_like(self.means)
        model.startprob_, model.transmat_ = self.start, self.transition
        return model

    def pomegranate(self) -> tuple[Any, Any]:
        """The model and its batch, in the host's own single precision."""
        import torch
        from pomegranate.distributions import Normal
        from pomegranate.hmm import DenseHMM

        def tensor(values: Floats) -> Any:
            return torch.tensor(values, dtype=torch.float32)

        ones = np.ones(N_FEATURES)
        normals = [Normal(tensor(mean), tensor(ones), "diag") for mean in self.means]
        model = DenseHMM(normals, tensor(self.transition), tensor(self.start), tensor(self.start))
        return model, tensor(self.X).reshape(len(self.lengths), -1, N_FEATURES)

    def potentials(self) -> list[Potentials]:
        emission = self.X @ self.means.T - (self.means**2).sum(axis=1) / 2
        parts = np.split(emission, len(self.lengths))
        return [Potentials(part, np.log(self.transition), np.log(self.start)) for part in parts]


def noisy_scores(path: Any, n_states: int, rng: np.random.Generator, gap: int = 3) -> Floats:
    """Log-likelihoods of Gaussian frames whose means are all `gap` √2 deviations apart."""
    scores = gap * rng.normal(size=(len(path), n_states))
    scores[np.arange(len(path)), path] += gap**2
    return scores


def ring_and_dense(n_states: int = 1_000, n_frames: int = 200) -> tuple[Potentials, Potentials]:
    """The same frames under a ring, where a state has three arcs, and under a full matrix."""
    rng = np.random.default_rng(0)
    steps = (rng.random(n_frames) < 0.05) * rng.choice([-1, 1], n_frames)
    emission = noisy_scores(np.cumsum(steps) % n_states, n_states, rng)
    ring, states = np.full((n_states, n_states), -np.inf), np.arange(n_states)
    for step, probability in ((-1, 0.025), (0, 0.95), (1, 0.025)):
        ring[states, (states + step) % n_states] = np.log(probability)
    # Without the jitter it would be seen to be sticky, and cost no more than the ring.
    dense = sticky_transition(n_states, 0.95) + rng.normal(0, 0.01, (n_states, n_states))
    return Potentials(emission, ring), Potentials(emission, dense)


def words_and_inputs(n_words: int, n_inputs: int = 100) -> tuple[list[str], list[Potentials]]:
    """Random words of 4 to 10 letters, and noisy frames that spell the first few."""
    rng = np.random.default_rng(0)
    spelt = [np.cumsum(rng.integers(1, 26, rng.integers(4, 11))) % 26 for _ in range(n_words)]
    transition = sticky_transition(26, 0.85)
    paths = [np.repeat(word, rng.integers(4, 10, len(word))) for word in spelt[:n_inputs]]
    return ["".join(ascii_lowercase[letter] for letter in word) for word in spelt], [
        Potentials(noisy_scores(path, 26, rng), transition, states=ascii_lowercase)
        for path in paths
    ]


def posterior_chain(potentials: Potentials) -> tuple[Any, Any]:
    """The input with which fast-ctc-decode's CRF beam search solves our problem.

    For each frame and state, column 0 is the posterior probability of staying and column 1 + k
    that of moving to k. At frame 0 every state moves, by the posterior of the first state.
    """
    weights, emission = np.exp(potentials.transition), np.exp(potentials.emission)
    n_frames, n_states = emission.shape
    table = np.zeros((n_frames, n_states, n_states + 1), dtype=np.float32)
    beta = np.exp(potentials.end)
    for t in range(n_frames - 1, 0, -1):
        moves = weights * (emission[t] * beta)
        beta = moves.sum(axis=1)
        moves /= np.where(beta > 0, beta, 1)[:, None]
        table[t, :, 0] = moves.diagonal()
        table[t, :, 1:] = moves - np.diag(moves.diagonal())
        beta /= beta.max()
    first = np.exp(potentials.start) * emission[0] * beta
    table[0, :, 1:] = first / first.sum()
    return table, np.eye(n_states, dtype=np.float32)[0]
