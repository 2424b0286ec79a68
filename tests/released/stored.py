"""What a release stores, and the questions whose answers later releases must keep.

With a release installed, `python tests/released/stored.py FOLDER` pins it.
"""

import copy
import json
import os
import pickle
import shlex
import subprocess
import sys
from dataclasses import astuple
from pathlib import Path

import numpy as np
import scipy.sparse

import runless

ROOT = Path(__file__).resolve().parents[2]
STATES = ["rest", "walk", "run"]
DATA = "model.npz walks.csv --sequence trial"
SAVED = {
    "Calibration": "calibration.json",
    "Calibration-corrected": "corrected.json",
    "Grammar": "grammar.json",
}
COMMANDS = {
    "decode.csv": f"decode {DATA} --n-best 2",
    "decode.jsonl": f"decode {DATA} --n-best 2",
    "aligned.csv": f"decode {DATA} --align --calibration calibration.json",
    "aligned.jsonl": f"decode {DATA} --align --lexicon routines.txt",
    "whole.csv": "decode potentials.npz --method edit",
    "evaluate.csv": f"evaluate {DATA} --label activity",
    "evaluate.jsonl": f"evaluate {DATA} --label activity --calibration calibration.json",
    "grammar.csv": f"decode {DATA} --grammar grammar.json --calibration corrected.json",
    "segments.csv": f"decode {DATA} --format segments --frame-rate 10",
    "stream.jsonl": f"stream {DATA} --lag 8",
}


def walks(count, seed):
    """Overconfident logits, and the true state of each frame."""
    rng = np.random.default_rng(seed)
    paths = [rng.permutation(3).repeat(rng.integers(5, 8, size=3)) for _ in range(count)]
    X = [3 * (np.eye(3)[path] + rng.normal(size=(len(path), 3))).round(2) for path in paths]
    return X, [[STATES[state] for state in path] for path in paths]


def lagging_walks(count, seed):
    """Logits that point to the state of two frames before, which only a correction can mend."""
    X, frames = walks(count, seed)
    return [np.roll(x, 2, axis=0) for x in X], frames


def model():
    return runless.FrameModel(runless.sticky_transition(3, 0.8), states=STATES, scores="logits")


def answer(name, value):
    """What a program would ask of an object of this class. A name is CLASS or CLASS-KIND."""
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
        "Grammar": lambda: [str(value), value.log_weight(STATES), decoded(model(), grammar=value)],
        "Lexicon": lambda: [len(value), decoded(model(), lexicon=value)],
        "Posterior": lambda: [value.log_partition, [astuple(one)[:3] for one in value.top_k(3)]],
        "Potentials": lambda: [
            [part.tolist() for part in (value.emission, value.transition, value.start, value.end)],
            value.states,
        ],
        "Predictions": lambda: np.concatenate([value, value]).tolist(),
        "Segment": lambda: astuple(value)[:5],
        "Stream": lambda: [value.lag, value.n_frames, continued(copy.deepcopy(value), X[1])],
        "Upgraded": lambda: [value.min_duration, [astuple(one)[:3] for one in value.decode(X)]],
    }
    return json.loads(json.dumps(questions[name.partition("-")[0]]()))


def continued(live, frames):
    return [astuple(one)[:5] for one in [*live.pending, *live.push(frames), *live.close()]]


def run(arguments, folder):
    command = [sys.executable, "-m", "runless", *shlex.split(arguments)]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)


def make_objects():
    X, frames = walks(30, seed=0)
    upgraded = runless.upgrade(model(), min_duration=2).fit(X, frames)
    lexicon = runless.Lexicon({("rest", "walk", "run"): 5, ("run", "walk", "rest"): 1})
    posterior = runless.posterior(model(), X[0], ignore="rest", min_duration={"run": 3})
    decoding = posterior.decode()
    corrected = runless.upgrade(model(), method="edit").fit(*lagging_walks(60, seed=3))
    assert corrected.calibration_.correction is not None
    pattern = runless.Grammar.from_pattern(". . .+")
    grammar = pattern & runless.Grammar.from_orders(map(runless.compress, frames), n=3)
    live = runless.stream(model(), lag=8, labels=["still", "moving", "moving"], min_duration=2)
    live_corrected = runless.stream(corrected, lag=8, grammar=grammar, seed=5)
    for opened in (live, live_corrected):
        opened.push(X[0])
    sticky = runless.sticky_transition(3, 0.8, compact=True)
    sparse = scipy.sparse.csr_array(np.triu(-np.ones((3, 3))))
    plain = [
        *(
            upgraded,
            upgraded.calibration_,
            model(),
            lexicon,
            grammar,
            live,
            upgraded.predict(X[:3]),
        ),
        *(posterior, posterior.potentials, decoding, posterior.align(decoding)[0]),
    ]
    return {type(value).__name__: value for value in plain} | {
        "Calibration-corrected": corrected.calibration_,
        "Lexicon-sentences": runless.Lexicon([["walk"], ["run"]], delimiter="rest", penalty=2),
        "Posterior-corrected": corrected.posterior(X[0]),
        "Potentials-sparse": runless.Potentials(X[0], sparse, states=STATES),
        "Potentials-sticky": runless.Potentials(X[0], sticky, states=STATES),
        "Stream-corrected": live_corrected,
        "Upgraded-corrected": corrected,
    }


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


def copy_examples(folder):
    """The blocks of the manual that are run, without its prose."""
    from manual import BLOCK

    os.makedirs(folder, exist_ok=True)
    for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]:
        if blocks := [found[0] for found in BLOCK.finditer(page.read_text("utf-8"))]:
            Path(folder, page.name).write_text("\n\n".join(blocks) + "\n", "utf-8")


def pin(folder):
    sys.path.append(str(ROOT / "tests"))
    from interface import command_options, public_names

    os.makedirs(folder, exist_ok=True)
    os.chdir(folder)
    copy_examples("manual")
    objects = make_objects()
    for name, value in objects.items():
        Path(f"{name}.pickle").write_bytes(pickle.dumps(value))
    for name, saved in SAVED.items():
        objects[name].save(saved)
    write_inputs()
    for output, arguments in COMMANDS.items():
        run(f"{arguments} -o {output}", ".")
    run("report --quick --only strokes --hosts hmmlearn --jobs 1 -o .", ".")
    for rendered in ("report.html", "report.md", "gains.svg"):
        os.remove(rendered)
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
