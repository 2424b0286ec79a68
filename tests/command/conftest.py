import csv
import io
import json
import sys
from dataclasses import dataclass

import numpy as np
import pytest

from runless._command import main


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def rows(self):
        return list(csv.DictReader(io.StringIO(self.out)))

    @property
    def objects(self):
        return [json.loads(line) for line in self.out.splitlines()]


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    """Run the command in an empty folder. A string is split at spaces; `stdin` is bytes."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more, stdin=b"", status=0):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(stdin))))
        outcome = Outcome(main([*line.split(), *more]), *capsys.readouterr())
        assert status is None or outcome.status == status, outcome.err
        return outcome

    return run


@dataclass
class Walks:
    """A three-state model in model.npz, with noisy scores and true labels in walks.csv."""

    states: tuple
    transition: np.ndarray
    scores: list
    labels: list

    def potentials(self):
        from runless import Potentials

        return [Potentials(x, self.transition, states=self.states) for x in self.scores]


@pytest.fixture
def walks(tmp_path):
    rng = np.random.default_rng(0)
    states, transition = ("a", "n", "x"), np.log(np.full((3, 3), 0.1) + 0.7 * np.eye(3))
    paths = [rng.integers(3, size=4).repeat(rng.integers(2, 5, size=4)) for _ in range(12)]
    scores = [1.5 * np.eye(3)[path] + rng.normal(size=(len(path), 3)) for path in paths]
    labels = [[states[state] for state in path] for path in paths]
    np.savez(tmp_path / "model.npz", version=1, transition=transition, states=states)
    with open(tmp_path / "walks.csv", "w", newline="") as stream:
        writer = csv.writer(stream)
        writer.writerow(["sequence", *states, "label"])
        for index, sequence in enumerate(scores):
            for frame, label in zip(sequence.tolist(), labels[index], strict=True):
                writer.writerow([f"walk{index}", *frame, label])
    return Walks(states, transition, scores, labels)
