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

_SHARED = {
    "Data": "The paper's is not published. Ours is generated from its description, with our own "
    "guesses at what sets how hard a task is.",
    "Training": "The hosts here get four fifths of the paper's sizes, and the rest is held out.",
    "Semi-Markov CRF": "Ours has features for a segment's ends and length, and segments as long as "
    "any in training.",
}
WHY_FIGURES_DIFFER = {
    "strokes": _SHARED,
    "robot": _SHARED
    | {
        "Robot": "The paper's semi-Markov CRF took 100 hours to train on it. The paper finds its "
        "own decoder ahead of Viterbi at moderate and high noise, and behind on Exact at very low "
        "noise. We have no figures of that, so hold it against the positionwise column above."
    },
}
