"""Each form of input, crossed with each function that takes input: all give the same answer."""

import csv
import json
import pickle
from types import SimpleNamespace

import numpy as np
import pytest

import runless
from runless import FrameModel, sticky_transition
from runless.evaluation import compare

STATES = ["rest", "walk", "run"]
PATHS = [[1, 1, 2, 2, 0, 0], [2, 2, 0, 0], [0, 0, 1, 1, 1]]
LENGTHS = [len(path) for path in PATHS]
ORDERS = [("walk", "run", "rest"), ("run", "rest"), ("rest", "walk")]
# The last truth is wrong on purpose, so that neither 0 nor 100 is the right score.
TRUE_PATHS = [*PATHS[:2], [0, 0, 2, 2, 2]]
TRUE_ORDERS = [*ORDERS[:2], ("rest", "run")]
EDS = 100 * (1 + 1 + 0.5) / 3
ROWS = [0.001 + 0.997 * np.eye(3)[path] for path in PATHS]
NAMED = [[STATES[state] for state in path] for path in TRUE_PATHS]
MOVES = sticky_transition(3, 0.6)
FORMS = {}


def form(function):
    FORMS[function.__name__] = function
    return function


def call(X, y=NAMED, lengths=None, model=None, options=None, **per_frame):
    model = FrameModel(MOVES, states=STATES) if model is None else model
    return SimpleNamespace(
        model=model, X=X, y=y, lengths=lengths, options=options or {}, per_frame=per_frame
    )


def padded(sequences, filler, width=7):
    return np.array([[*one, *[filler] * (width - len(one))] for one in sequences])


MASK = padded([[1] * n for n in LENGTHS], 0)
PADDED = padded(ROWS, [0.0, 1.0, 0.0])


@form
def lists_and_orders():
    return call([rows.tolist() for rows in ROWS], TRUE_ORDERS)


@form
def end_to_end():
    return call(np.vstack(ROWS), np.concatenate(NAMED), LENGTHS)


@form
def a_column_of_state_numbers():
    return call(np.vstack(ROWS), np.concatenate(TRUE_PATHS)[:, None], np.array(LENGTHS))


@form
def padded_with_minus_100():
    return call(PADDED, padded(TRUE_PATHS, -100), LENGTHS)


@form
def padded_with_a_state():
    return call(PADDED, padded(TRUE_PATHS, 0), mask=MASK)


@form
def padded_and_flattened():
    return call(PADDED, padded(NAMED, "walk").ravel(), LENGTHS)


@form
def padded_orders():
    numbered = [[STATES.index(label) for label in order] for order in TRUE_ORDERS]
    return call(PADDED, padded(numbered, -100, 3), LENGTHS)


@form
def ragged_with_padded_truths():
    return call(ROWS, padded(TRUE_PATHS, 1, 6))


@form
def a_mask_with_holes():
    X = np.repeat(PADDED, 2, axis=1)
    X[:, ::2] = [1.0, 0.0, 0.0]
    y, mask = np.repeat(padded(TRUE_PATHS, -100), 2, axis=1), np.repeat(MASK, 2, axis=1)
    y[:, ::2], mask[:, ::2] = -100, 0
    return call(X, y, mask=mask)


@form
def a_ragged_mask():
    X = [np.vstack([[0, 0, 1], rows]) for rows in ROWS]
    return call(X, NAMED, mask=[[0] + [1] * n for n in LENGTHS])


@form
def iterators():
    model, options = FrameModel(MOVES), {"states": iter(STATES), "ignore": iter([])}
    return call(iter(ROWS), map(iter, NAMED), model=model, options=options)


@form
def iterators_of_lengths_and_labels():
    options = {"labels": iter(STATES)}
    return call(np.vstack(ROWS), TRUE_PATHS, iter(LENGTHS), FrameModel(MOVES), options)


@form
def a_vocabulary():
    return call(ROWS, model=FrameModel(MOVES), options={"states": {"run": 2, "rest": 0, "walk": 1}})


@form
def a_model_of_no_size():
    return call(ROWS, model=FrameModel(stay=0.6), options={"labels": STATES})


@form
def a_shuffled_table():
    pandas = pytest.importorskip("pandas")
    table = pandas.DataFrame(np.vstack(ROWS), columns=STATES).assign(note="x")
    return call(
        table[["run", "note", "rest", "walk"]], pandas.Series(np.concatenate(NAMED)), LENGTHS
    )


@form
def tables_each_in_its_own_order():
    pandas = pytest.importorskip("pandas")
    columns = [f"p_{state}" for state in STATES]
    tables = [pandas.DataFrame(rows, columns=columns) for rows in ROWS]
    return call([table[np.roll(columns, turn)] for turn, table in enumerate(tables, 1)])


@form
def an_arrow_table():
    table = pytest.importorskip("pyarrow").table(dict(zip(STATES, np.vstack(ROWS).T, strict=True)))
    return call(table.select(STATES[::-1]), lengths=LENGTHS)


@form
def priors_that_decide():
    return call(np.full(PADDED.shape, 1 / 3), lengths=LENGTHS, priors=PADDED)


@form
def potentials():
    return call(None, model=[runless.Potentials(np.log(r), MOVES, states=STATES) for r in ROWS])


@form
def time_first_tensors():
    torch, torchcrf = pytest.importorskip("torch"), pytest.importorskip("torchcrf")
    crf = torchcrf.CRF(3)
    # A parametrised module refuses to be pickled.
    torch.nn.utils.parametrize.register_parametrization(crf, "transitions", torch.nn.Tanh())
    X = torch.tensor(np.log(PADDED + 1e-9), requires_grad=True).bfloat16().transpose(0, 1)
    y, mask = torch.tensor(padded(TRUE_PATHS, 0)).T, torch.tensor(MASK).T
    return call(X, y, model=crf, options={"states": STATES}, mask=mask)


def gaussians(scale=1.0):
    model = pytest.importorskip("hmmlearn.hmm").GaussianHMM(3)
    model.startprob_, model.transmat_ = np.full(3, 1 / 3), np.exp(MOVES)
    model.means_, model.covars_ = scale * np.eye(3), np.full((3, 3), 0.05 * scale**2)
    return model


@form
def an_hmm_with_a_mask():
    return call(PADDED, model=gaussians(), options={"states": STATES}, mask=MASK)


@form
def an_hmm_that_knows_its_features():
    model = gaussians()
    model.feature_names_in_ = np.array(["x", "y", "z"], dtype=object)
    table = pytest.importorskip("pandas").DataFrame(np.vstack(ROWS), columns=["x", "y", "z"])
    return call(table[["z", "x", "y"]], NAMED, LENGTHS, model, {"states": STATES})


@form
def a_pipeline():
    model = gaussians(scale=-5.0)
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import FunctionTransformer

    pipeline = make_pipeline(FunctionTransformer(lambda X: -5 * X[:, ::-1]), model)
    return call(PADDED[..., ::-1], model=pipeline, options={"states": STATES}, mask=MASK)


@form
def a_classifier():
    neighbours = pytest.importorskip("sklearn.neighbors").KNeighborsClassifier(1)
    return call(ROWS, model=neighbours.fit(np.eye(3), STATES), options={"min_duration": 2})


def sentences():
    tokens = [[{"word": STATES[state]} for state in path] for path in PATHS]
    words = [[token["word"] for token in sentence] for sentence in tokens]
    return pytest.importorskip("sklearn_crfsuite").CRF(c2=0.01).fit(tokens, words), tokens


@form
def generators_for_a_tagger():
    pycrfsuite = pytest.importorskip("pycrfsuite")
    crf, tokens = sentences()
    tagger = pycrfsuite.Tagger()
    tagger.open(crf.modelfile.name)
    return call((iter(sentence) for sentence in tokens), model=tagger)


@form
def word_pieces_for_a_crf():
    crf, tokens = sentences()
    X = [[{"word": "run"}, *sentence] for sentence in tokens]
    y = [["X", *labels] for labels in NAMED]
    return call(X, y, model=crf, mask=[[0] + [1] * n for n in LENGTHS])


def orders_of(decodings):
    return [decoding.sequence for decoding in decodings]


every_form = pytest.mark.parametrize("given", FORMS, indirect=True)


@pytest.fixture
def given(request):
    return FORMS[request.param]()


@every_form
def test_decode(given):
    found = runless.decode(given.model, given.X, given.lengths, **given.options, **given.per_frame)
    assert orders_of(found) == ORDERS


@every_form
def test_a_cluster(given, client):
    options = given.options | given.per_frame
    found = runless.decode(given.model, given.X, given.lengths, client=client, **options)
    assert orders_of(found) == ORDERS


@every_form
def test_predict(given):
    upgraded = runless.upgrade(given.model, **given.options)
    assert upgraded.predict(given.X, given.lengths, **given.per_frame) == ORDERS


@every_form
def test_top_k(given):
    ranked = runless.upgrade(given.model, **given.options).top_k(
        given.X, 2, given.lengths, **given.per_frame
    )
    assert orders_of(best[0] for best in ranked) == ORDERS


@every_form
def test_score(given):
    upgraded = runless.upgrade(given.model, **given.options)
    assert upgraded.score(given.X, given.y, given.lengths, **given.per_frame) == pytest.approx(EDS)


@every_form
def test_the_scorer(given):
    scorer = runless.make_scorer("exact", **given.options)
    found = scorer(given.model, given.X, given.y, lengths=given.lengths, **given.per_frame)
    assert found == pytest.approx(100 * 2 / 3)


@every_form
def test_compare(given):
    options = given.options | given.per_frame
    rows = compare(given.model, given.X, given.y, given.lengths, methods=["map"], **options).rows
    assert [row["eds"] for row in rows] == pytest.approx([EDS] * len(rows))


@every_form
def test_fit(given, monkeypatch):
    """What is under test is what fitting is handed."""
    handed = []

    def calibrate(potentials, truths, **options):
        handed.extend(zip(potentials, truths, strict=True))
        return runless.Calibration()

    monkeypatch.setattr("runless.inference.calibrate", calibrate)
    upgraded = runless.upgrade(given.model, **given.options)
    upgraded.fit(given.X, given.y, given.lengths, **given.per_frame)
    assert [potentials.n_frames for potentials, _ in handed] == LENGTHS
    assert [truth.order for _, truth in handed] == TRUE_ORDERS


def as_table(folder, columns, labels):
    with open(folder / "data.csv", "w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["sequence", *columns, "label"])
        for index, (rows, truth) in enumerate(zip(ROWS, labels, strict=True)):
            ordered = rows[:, [STATES.index(column.removeprefix("p_")) for column in columns]]
            writer.writerows([index, *row, name] for row, name in zip(ordered, truth, strict=True))
    return str(folder / "data.csv")


def as_arrays(folder, X, labels):
    np.savez(folder / "data.npz", X=X, lengths=LENGTHS, labels=labels)
    return str(folder / "data.npz")


@pytest.mark.parametrize(
    "write",
    [
        lambda folder: as_table(folder, STATES, NAMED),
        lambda folder: as_table(folder, ["p_run", "p_rest", "p_walk"], NAMED),
        lambda folder: as_table(folder, STATES[::-1], TRUE_PATHS),
        lambda folder: as_arrays(folder, np.vstack(ROWS), np.concatenate(NAMED)),
        lambda folder: as_arrays(folder, PADDED, padded(TRUE_PATHS, -100)),
    ],
    ids=["table", "shuffled columns", "state numbers", "end to end", "padded"],
)
def test_the_command(write, tmp_path):
    from runless._command import main

    model, output = tmp_path / "model.pkl", tmp_path / "out.jsonl"
    model.write_bytes(pickle.dumps(FrameModel(MOVES, states=STATES)))
    arguments = [str(model), write(tmp_path), "--allow-pickle", "-o", str(output)]
    assert main(["decode", *arguments]) == 0
    lines = [json.loads(line) for line in output.read_text().splitlines()]
    assert [tuple(line["decodings"][0]["order"]) for line in lines] == ORDERS
    assert main(["evaluate", *arguments]) == 0
    lines = [json.loads(line) for line in output.read_text().splitlines()]
    assert [line["eds"] for line in lines] == pytest.approx([EDS] * len(lines), abs=0.01)
