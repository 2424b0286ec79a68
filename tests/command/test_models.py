import json
import os
import pickle
from pathlib import Path

import numpy as np
import pytest

import runless
from runless.evaluation import exact_score


class Trap:
    """Makes a folder when it is unpickled."""

    def __reduce__(self):
        return os.mkdir, ("sprung",)


def check_same(outcome, decodings):
    assert [row["order"] for row in outcome.rows] == [
        " ".join(map(str, decoding.sequence)) for decoding in decodings
    ]
    assert [float(row["log_prob"]) for row in outcome.rows] == pytest.approx(
        [decoding.log_prob for decoding in decodings]
    )


def test_a_pickle_is_loaded_only_when_allowed(run, walks):
    Path("model").write_bytes(pickle.dumps(Trap()))
    assert "--allow-pickle" in run("decode model walks.csv", status=1).err
    assert not Path("sprung").exists()
    assert "Supported" in run("decode model walks.csv --allow-pickle", status=1).err
    assert Path("sprung").exists()


def test_numpy_files_are_never_unpickled(run, walks):
    objects = np.array([Trap()], dtype=object)
    np.save("objects.npy", objects)
    np.savez("objects.npz", version=1, transition=[[0.0]], states=objects, emission=objects)
    for name in ("renamed.npy", "renamed.npz"):
        Path(name).write_bytes(pickle.dumps(Trap()))
    for name in ("objects.npy", "objects.npz", "renamed.npy", "renamed.npz"):
        run(f"decode {name} walks.csv --allow-pickle", status=1)
        run(f"decode model.npz {name} --allow-pickle", status=1)
    assert not Path("sprung").exists()


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"version": 2}, "version '2'; this release reads version 1"),
        ({"starts": [0, 0, 0]}, "holds 'starts'"),
        ({"start": [0, 0]}, "start has shape (2,)"),
        ({"transition": np.zeros((3, 2))}, "its shape is (3, 2)"),
        ({"transition": np.full((3, 3), np.nan)}, "transition[0, 0] is nan"),
        ({"transition": np.zeros((5, 3, 3))}, "need their emission"),
        ({"states": ["a", "b"]}, "2 state names for 3 states"),
        ({"scores": "odds"}, "scores is 'odds'"),
    ],
)
def test_a_bad_npz_model(run, walks, arrays, message):
    np.savez("m.npz", **{"version": 1, "transition": walks.transition, **arrays})
    error = run("decode m.npz walks.csv", status=1).err
    assert error.startswith("runless: error: m.npz")
    assert message in error


def test_an_npz_model_of_probabilities(run, walks):
    np.savez(
        "m.npz", version=1, transition=walks.transition, states=walks.states, scores="probabilities"
    )
    np.savez("d.npz", *(np.exp(x) / np.exp(x).sum(axis=1, keepdims=True) for x in walks.scores))
    check_same(run("decode m.npz d.npz"), runless.decode(walks.potentials()))


@pytest.mark.parametrize("saver", ["pickle", "joblib", "compressed"])
def test_hmmlearn_symbols_from_a_table(run, saver):
    hmm, joblib = pytest.importorskip("hmmlearn.hmm"), pytest.importorskip("joblib")
    model = hmm.CategoricalHMM(2)
    model.startprob_, model.transmat_ = [0.5, 0.5], [[0.9, 0.1], [0.1, 0.9]]
    model.emissionprob_ = [[0.7, 0.3], [0.3, 0.7]]
    if saver == "pickle":
        Path("model").write_bytes(pickle.dumps(model))
    else:
        joblib.dump(model, "model", compress=3 * (saver == "compressed"))
    (row,) = run("decode model --allow-pickle", stdin="\n".join("s0000101011").encode()).rows
    assert (row["order"], round(float(row["probability"]), 3)) == ("0 1", 0.574)


@pytest.mark.parametrize("zipped", [True, False])
def test_a_torch_file_of_pytorch_crf(run, walks, zipped):
    torch, torchcrf = pytest.importorskip("torch"), pytest.importorskip("torchcrf")
    torch.manual_seed(0)
    model = torchcrf.CRF(3)
    torch.save(model, "model.pt", _use_new_zipfile_serialization=zipped)
    run("decode model.pt walks.csv", status=1)
    check_same(run("decode model.pt walks.csv --allow-pickle"), runless.decode(model, walks.scores))


def test_a_torch_file_of_pomegranate(run, walks):
    hmm = pytest.importorskip("pomegranate.hmm.dense_hmm")
    import torch
    from pomegranate.distributions import Normal

    normals = [Normal(1.5 * mean, torch.ones(3), covariance_type="diag") for mean in torch.eye(3)]
    model = hmm.DenseHMM(normals, edges=np.exp(walks.transition).tolist())
    torch.save(model, "model.pt")
    check_same(run("decode model.pt walks.csv --allow-pickle"), runless.decode(model, walks.scores))


def test_a_crfsuite_file_with_each_form_of_data(run, walks):
    pycrfsuite = pytest.importorskip("pycrfsuite")
    X = [[{"top": str(row.argmax()), "peak": float(row.max())} for row in x] for x in walks.scores]
    trainer = pycrfsuite.Trainer(verbose=False)
    text, table = "", "sequence;Top;Peak\n"
    for index, (tokens, labels) in enumerate(zip(X, walks.labels, strict=True)):
        trainer.append(tokens, labels)
        for token, label in zip(tokens, labels, strict=True):
            text += f"{label}\ttop\\:{token['top']}\tpeak:{token['peak']}\n"
            table += f"{index};{token['top']};{token['peak']}\n".replace(".", ",")
        text += "\n"
    trainer.train("model")
    expected = runless.decode("model", X)
    for data in (text, table, "\n".join(map(json.dumps, X))):
        check_same(run("decode model", stdin=data.encode()), expected)
    assert run("decode model", stdin=b"[]").rows[0]["probability"] == "1.0"  # as the host allows
    exact = exact_score(map(runless.compress, walks.labels), expected)
    rows = run("evaluate model --methods map", stdin=text.encode()).rows
    assert float(rows[1]["exact"]) == pytest.approx(exact)


@pytest.mark.filterwarnings("error")
def test_a_classifier_that_knows_its_columns_gets_them_by_name(run, walks):
    pandas, linear = pytest.importorskip("pandas"), pytest.importorskip("sklearn.linear_model")
    table = pandas.read_csv("walks.csv")
    model = linear.LogisticRegression().fit(table[["x", "a"]], table["label"])
    Path("model").write_bytes(pickle.dumps(model))
    X = [part[["x", "a"]] for _, part in table.groupby("sequence", sort=False)]
    check_same(
        run("decode model walks.csv --allow-pickle"), runless.upgrade(model).fit(X).decode(X)
    )
