"""What a release stores, and the questions whose answers later releases must keep.

With a release installed, `python tests/released/stored.py FOLDER` pins it.
"""

import json
import os
import pickle
import shlex
import subprocess
import sys
from dataclasses import astuple
from pathlib import Path

import numpy as np

import runless

STATES = ["rest", "walk", "run"]
DATA = "model.npz walks.csv --sequence trial"
COMMANDS = {
    "decode.csv": f"decode {DATA} --n-best 2",
    "decode.jsonl": f"decode {DATA} --n-best 2",
    "aligned.csv": f"decode {DATA} --align --calibration calibration.json",
    "aligned.jsonl": f"decode {DATA} --align --lexicon routines.txt",
    "whole.csv": "decode potentials.npz --method edit",
    "evaluate.csv": f"evaluate {DATA} --label activity",
    "evaluate.jsonl": f"evaluate {DATA} --label activity --calibration calibration.json",
}


def walks(count, seed):
    """Overconfident logits, and the true state of each frame."""
    rng = np.random.default_rng(seed)
    paths = [rng.permutation(3).repeat(rng.integers(5, 8, size=3)) for _ in range(count)]
    X = [3 * (np.eye(3)[path] + rng.normal(size=(len(path), 3))).round(2) for path in paths]
    return X, [[STATES[state] for state in path] for path in paths]


def model():
    return runless.FrameModel(runless.sticky_transition(3, 0.8), states=STATES, scores="logits")


def answer(name, value):
    """What a program would ask of an object of this class."""
    X, _ = walks(3, seed=1)

    def decoded(host, **options):
        return [astuple(one)[:3] for one in runless.decode(host, X, **options)]

    questions = {
        "Calibration": lambda: [
            [value.emission_scale, value.switch_penalty, value.n_substates, dict(value.biases)],
            [[trial.n_substates, trial.edit_score, trial.log_prob] for trial in value.trials],
            decoded(model(), calibration=value),
        ],
        "Decoding": lambda: astuple(value)[:6],
        "FrameModel": lambda: [value.transition.tolist(), value.states, decoded(value)],
        "Lexicon": lambda: [len(value), decoded(model(), lexicon=value)],
        "Posterior": lambda: [value.log_partition, [astuple(one)[:3] for one in value.top_k(3)]],
        "Potentials": lambda: [
            [part.tolist() for part in (value.emission, value.transition, value.start, value.end)],
            value.states,
        ],
        "Segment": lambda: astuple(value)[:5],
        "Upgraded": lambda: [value.min_duration, [astuple(one)[:3] for one in value.decode(X)]],
    }
    return json.loads(json.dumps(questions[name]()))


def run(arguments, folder):
    command = [sys.executable, "-m", "runless", *shlex.split(arguments)]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)


def make_objects():
    X, frames = walks(30, seed=0)
    upgraded = runless.upgrade(model(), min_duration=2).fit(X, frames)
    lexicon = runless.Lexicon({("rest", "walk", "run"): 5, ("run", "walk", "rest"): 1})
    posterior = runless.posterior(model(), X[0], ignore="rest", min_duration={"run": 3})
    decoding = posterior.decode()
    return [
        *(upgraded, upgraded.calibration_, model(), lexicon),
        *(posterior, posterior.potentials, decoding, posterior.align(decoding)[0]),
    ]


def write_inputs():
    X, frames = walks(12, seed=2)
    arrays = {"version": 1, "transition": runless.sticky_transition(3, 0.8), "states": STATES}
    np.savez("model.npz", **arrays, start=np.log([0.5, 0.3, 0.2]), scores="logits")
    np.savez("potentials.npz", **arrays, emission=np.vstack(X[:2]), lengths=list(map(len, X[:2])))
    rows = ["trial,rest,walk,run,activity"]
    for trial, (scores, labels) in enumerate(zip(X, frames, strict=True)):
        for row, label in zip(scores.round(2), labels, strict=True):
            rows.append(",".join([f"t{trial}", *map(str, row), label]))
    Path("walks.csv").write_text("\n".join(rows) + "\n")
    Path("routines.txt").write_text("rest walk run\t5\nrun walk rest\t1\n")


def pin(folder):
    from interface import command_options, public_names

    os.makedirs(folder, exist_ok=True)
    os.chdir(folder)
    objects = {type(value).__name__: value for value in make_objects()}
    for name, value in objects.items():
        Path(f"{name}.pickle").write_bytes(pickle.dumps(value))
    objects["Calibration"].save("calibration.json")
    write_inputs()
    for output, arguments in COMMANDS.items():
        run(f"{arguments} -o {output}", ".")
    run("report --quick --only strokes --hosts hmmlearn --jobs 1 -o .", ".")
    os.remove("report.html")
    os.remove("report.md")
    listings = {
        "answers": {name: answer(name, value) for name, value in objects.items()},
        "names": public_names(),
        "options": command_options(),
    }
    for name, listing in listings.items():
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in listing.items())
        Path(f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    pin(sys.argv[1])
