"""What 10 and 30 labelled sequences buy, over repeated samples: the table of docs/results.md.

python tests/benchmarks/repeated_samples.py [--cache DIR] [--jobs N] [TASK ...]
"""

import argparse
import warnings
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from runless.adapters.internal import read_batch
from runless.datasets.internal import CLASSIFIERS
from runless.evaluation import edit_score
from runless.evaluation._table import MISSING, TextTable
from runless.evaluation.report._pairings import Pairing
from runless.evaluation.report._training import train
from runless.evaluation.report.estimators import ESTIMATORS
from runless.evaluation.report.hosts import SEMI_MARKOV
from runless.evaluation.report.speed import one_thread
from runless.evaluation.report.tasks import TASKS
from runless.inference import decode_all
from runless.inference.fitting import Fitter

SIZES, N_SAMPLES = (10, 30), 10
METHODS = ("auto", "map", "edit")
HOSTS = {"HMM": "hmmlearn", "CRF": "crfsuite"}


def fold_gains(task, host, fold, cache_folder):
    """For each size, a row of gains in EDS for each of the samples that fall to this fold."""
    data, training = task.load(None, fold, host if host in CLASSIFIERS else None)
    if len(data.held_out) + len(data.train) < SIZES[0]:
        return
    fitted = train(host, data, training, cache_folder).model
    labelled = [*data.held_out, *data.train]
    pool, test = (read_batch(fitted.model, fitted.inputs(x)).read() for x in (labelled, data.test))
    is_learnt = host in ESTIMATORS and not ESTIMATORS[host].is_supervised
    labels = "learn" if is_learnt else fitted.labels

    def score(method, labels, calibration=None):
        found = decode_all(test, method=method, labels=labels, calibration=calibration)
        return edit_score([one.order for one in data.test], found)

    def gain(method, calibration):
        method = (calibration.method or "map") if method == "auto" else method
        if (method, calibration) not in scores:
            scores[method, calibration] = score(method, labels, calibration)
        return scores[method, calibration] - by_host

    by_host, scores = score("viterbi", fitted.labels), {}
    for size in SIZES:
        # Training sequences only make up the number, where too few are held out.
        for seed in range(fold, N_SAMPLES, task.n_folds) if size <= len(pool) else ():
            rng, n_held_out = np.random.default_rng([size, seed]), len(data.held_out)
            drawn = [*rng.permutation(n_held_out), *n_held_out + rng.permutation(len(data.train))]
            x, y = zip(*((pool[at], labelled[at].labels) for at in drawn[:size]), strict=True)
            fitter = Fitter(x, y, labels=labels)
            yield size, [gain(method, fitter.calibration(method)) for method in METHODS]


def row(cache_folder, pair):
    warnings.simplefilter("ignore")
    task, host = TASKS[pair[0]], pair[1]
    gains = defaultdict(list)
    with one_thread():
        for fold in range(task.n_folds):
            for size, found in fold_gains(task, host, fold, cache_folder):
                gains[size].append(found)
    cells = Pairing({"title": task.title}, host, {}).names
    for size in SIZES:
        if len(gains[size]) < N_SAMPLES:
            cells += [MISSING] * 2
            continue
        means, worst = np.mean(gains[size], axis=0), np.min(gains[size], axis=0)[0]
        cells += [" / ".join(f"{mean:+.1f}" for mean in means), f"{worst:+.1f}"]
    print(*cells, sep=" | ", flush=True)
    return cells


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("tasks", nargs="*", default=list(TASKS))
    parser.add_argument("--cache")
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    pairs = [
        (name, HOSTS.get(model, model))
        for name in args.tasks
        for model in TASKS[name].models
        if model != SEMI_MARKOV
    ]
    with ProcessPoolExecutor(args.jobs) as processes:
        rows = [one for one in processes.map(partial(row, args.cache), pairs) if one[2] != MISSING]
    head = [text for size in SIZES for text in (f"{size} sequences", f"worst of {size}")]
    print("\n" + TextTable(("Task", "Model", *head), rows, 2).markdown())
