"""What Polatkan and Tuzel (UAI 2011) report in numbers, as (Exact, EDS)."""

from __future__ import annotations

PAPER_FIGURES: dict[str, dict[str, tuple[float, float]]] = {
    "robot-100": {"semi-markov": (10.5, 45.4)},
    "robot-90": {"semi-markov": (3.25, 40.7)},
    "robot-80": {"semi-markov": (2, 32.2)},
    "robot-70": {"semi-markov": (1, 15.5)},
    "robot-60": {"semi-markov": (0, 5)},
    "robot-50": {"semi-markov": (0, 4.5)},
    "strokes": {"viterbi": (60, 87), "semi-markov": (60, 87), "positionwise": (95.5, 98.97)},
}

WHY_FIGURES_DIFFER = (
    "The paper's map and strokes are not published. Ours are generated from its description, and "
    "the map, the dwell time and the jitter set how hard a task is.",
    "Our semi-Markov CRF has features for a segment's ends and length, and segments as long as any "
    "in training. The paper's took 100 hours to train on the robot.",
    "The hosts here are fitted to four fifths of the paper's training sizes, and the rest is held "
    "out for calibration.",
    "For the robot, the paper finds its decoder ahead of Viterbi at moderate and high noise, and "
    "behind on Exact at very low noise; for the names, ahead on both scores. We have no figures of "
    "it for these, so hold those claims against the positionwise column of Exact / EDS.",
)
