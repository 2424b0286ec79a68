"""The paper's robot world: a walk on a coloured grid, seen through a noisy colour sensor."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from runless.inference.errors import InputError

from ._dataset import Dataset, Example

COLOURS = "bgyr"
# The paper's map is not published. Here "#" is an obstacle and a letter is a free cell's colour.
GRID = (
    "bgy#r",
    "r#bgy",
    "gyr#b",
    "#bgyg",
    "yr#br",
)
STAY = 0.95
FRAMES = range(100, 301)
SEGMENTS = range(5, 16)


@dataclass(frozen=True, eq=False)
class RobotWorld:
    """The hidden Markov model that `robot` draws from. Its arrays hold probabilities, not logs.

    Attributes:
        states: the M free cells, named like a spreadsheet's: "a1" is at the top left.
        start: shape (M,), the probability of starting in each cell.
        transition: shape (M, M), where `[i, j]` is the probability of moving from cell i to j.
        emission: shape (M, 4), the probability that the sensor reports each colour in each cell.
    """

    states: tuple[str, ...]
    start: NDArray[np.float64]
    transition: NDArray[np.float64]
    emission: NDArray[np.float64]


def robot_world(accuracy: float) -> RobotWorld:
    """The true parameters of the model behind `robot`.

    Args:
        accuracy: the probability that the sensor reports the right colour, from 0 to 1.

    Returns:
        A `RobotWorld` with 20 states and 4 colours.
    """
    if not 0 <= accuracy <= 1:
        raise InputError(f"accuracy must be a probability from 0 to 1, not {accuracy}")
    cells = np.argwhere(np.array([list(row) for row in GRID]) != "#")
    # Retrying a blocked move makes each free neighbour equally likely.
    neighbours = np.abs(cells[:, None] - cells).sum(axis=2) == 1
    moves = neighbours / neighbours.sum(axis=1, keepdims=True)
    seen_right = np.eye(len(COLOURS))[[COLOURS.index(GRID[row][column]) for row, column in cells]]
    return RobotWorld(
        states=tuple(f"{chr(ord('a') + column)}{row + 1}" for row, column in cells),
        start=np.full(len(cells), 1 / len(cells)),
        transition=STAY * np.eye(len(cells)) + (1 - STAY) * moves,
        emission=accuracy * seen_right + (1 - accuracy) / (len(COLOURS) - 1) * (1 - seen_right),
    )


def robot(accuracy: float, *, seed: int = 0) -> Dataset:
    """Synthetic walks of a robot on a coloured grid, seen through a noisy colour sensor.

    A walk has 100 to 300 frames, and is drawn again until it has 5 to 15 segments. A frame is a
    colour, from 0 to 3, and its label is the robot's cell.

    Args:
        accuracy: the probability that the sensor reports the right colour, from 0 to 1.
        seed: the random seed for the walks and the sensor's errors.

    Returns:
        A `Dataset` of symbols, with 320 training, 80 held-out and 400 test walks.

    Example:
        >>> from runless import datasets
        >>> datasets.robot(0.9)
        <Dataset of symbols: 320 training, 80 held-out and 400 test sequences>
    """
    world = robot_world(accuracy)
    rng = np.random.default_rng([seed, round(1000 * accuracy)])
    walks = [_observe(world, _walk(world, rng), rng) for _ in range(800)]
    return Dataset(walks[:320], walks[320:400], walks[400:], "symbols", len(COLOURS))


def _walk(world: RobotWorld, rng: np.random.Generator) -> NDArray[np.intp]:
    n_frames = rng.integers(FRAMES.start, FRAMES.stop)
    while True:
        moved = rng.random(n_frames - 1) >= STAY
        if int(moved.sum()) + 1 in SEGMENTS:
            break
    visited = [int(rng.integers(len(world.states)))]
    for _ in range(moved.sum()):
        reachable = np.flatnonzero(world.transition[visited[-1]])
        visited.append(int(rng.choice(reachable[reachable != visited[-1]])))
    return np.take(visited, np.cumsum(np.append(0, moved)))


def _observe(world: RobotWorld, path: NDArray[np.intp], rng: np.random.Generator) -> Example:
    thresholds = world.emission.cumsum(axis=1)[path, :-1]
    colours = (rng.random((len(path), 1)) >= thresholds).sum(axis=1)
    return Example(colours, tuple(world.states[cell] for cell in path.tolist()))
