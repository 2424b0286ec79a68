"""On a real cluster of worker processes, on loopback."""

import os
from collections import Counter

import numpy as np
import pytest

import runless
from runless import InputError


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "edit", "ignore": ["a"]},
        {"lexicon": ["abc", "cab", "ba"]},
        {"grammar": runless.Grammar.from_pattern("a .* b")},
    ],
)
def test_results_are_the_same_and_in_order(client, model, labelled, options):
    X = labelled[0]
    expected = runless.decode(model, X, **options)
    assert runless.decode(model, X, client=client, **options) == expected
    batch = [runless.potentials(model, x) for x in X]
    assert runless.decode(batch, client=client, **options) == expected


def test_a_bad_sequence_is_named_by_its_place_in_the_whole_batch(client, model, labelled):
    X = list(labelled[0])
    X[17] = np.where(np.arange(len(X[17]))[:, None] == 4, np.nan, X[17])
    with pytest.raises(InputError, match="sequence 17, frame 4"):
        runless.decode(model, X, client=client)
    found = runless.decode(model, X, client=client, errors="collect")
    assert found.pop(17).sequence == 17
    assert found == runless.decode(model, X[:17] + X[18:])


def test_crfsuite_files_and_open_taggers(client, labelled, tmp_path):
    pycrfsuite = pytest.importorskip("pycrfsuite")
    X = [[dict(zip("abc", row / 20, strict=True)) for row in x] for x in labelled[0]]
    trainer, path = pycrfsuite.Trainer(verbose=False), str(tmp_path / "model")
    trainer.append(X[0], labelled[1][0])
    trainer.train(path)
    tagger = pycrfsuite.Tagger()
    tagger.open(path)
    for host in (path, tagger):
        assert runless.decode(host, X, client=client) == runless.decode(host, X)


def test_the_model_travels_once_and_a_killed_worker_loses_nothing(client, labelled, tmp_path):
    hmm = pytest.importorskip("hmmlearn.hmm")
    arrivals, fuse, home = tmp_path / "arrivals", tmp_path / "fuse", os.getpid()

    class Host(hmm.GaussianHMM):
        """Notes each process that it is unpickled in, and kills the first to use it twice."""

        n_calls = 0

        def __setstate__(self, state):
            super().__setstate__(state)
            with open(arrivals, "a") as file:
                print(os.getpid(), file=file)

        def _compute_log_likelihood(self, X):
            self.n_calls += 1
            if os.getpid() != home and self.n_calls > 1:
                try:
                    fuse.unlink()
                    os._exit(1)
                except FileNotFoundError:
                    pass
            return super()._compute_log_likelihood(X)

    X = labelled[0]
    host = Host(3, random_state=0).fit(np.concatenate(X), [len(x) for x in X])
    expected = runless.decode(host, X)
    assert runless.decode(host, X, client=client) == expected
    on_workers = Counter(map(int, arrivals.read_text().split()))
    del on_workers[home]
    assert set(on_workers.values()) == {1}

    fuse.touch()
    assert runless.decode(host, X, client=client) == expected
    assert not fuse.exists()
