from types import SimpleNamespace

import numpy as np
import pytest

logsumexp = np.logaddexp.reduce


@pytest.fixture(scope="session")
def textbook():
    """Log-space forward-backward and Viterbi, so that an adapter is judged without our kernel."""

    def solve(potentials):
        emission, transition = potentials.emission, potentials.transition
        forward, best = [potentials.start + emission[0]], potentials.start + emission[0]
        backward = [potentials.end]
        for ahead, behind in zip(emission[1:], emission[:0:-1], strict=True):
            forward.append(logsumexp(forward[-1][:, None] + transition, axis=0) + ahead)
            backward.append(logsumexp(transition + behind + backward[-1], axis=1))
            best = (best[:, None] + transition).max(axis=0) + ahead
        log_partition = logsumexp(forward[-1] + potentials.end)

        def score(names):
            path = [potentials.states.index(name) for name in names]
            moves = transition[path[:-1], path[1:]].sum()
            frames = emission[np.arange(len(emission)), path].sum()
            return potentials.start[path[0]] + moves + frames + potentials.end[path[-1]]

        return SimpleNamespace(
            log_partition=log_partition,
            marginals=np.exp(np.array(forward) + backward[::-1] - log_partition),
            best_score=(best + potentials.end).max(),
            score=score,
        )

    return solve


@pytest.fixture
def rng():
    return np.random.default_rng(0)
