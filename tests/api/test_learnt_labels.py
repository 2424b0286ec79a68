"""labels="learn", from fitting to every way of decoding."""

import pickle

import numpy as np
import pytest

import runless
from runless import InputError, Potentials, TooLargeError, compress, upgrade
from runless.inference import calibrate

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

NAMES = np.array(["run", "rest", "walk"])
QUICK = {"labels": "learn", "budget": 100}


def hmm(means, moves=None, start=None):
    model = pytest.importorskip("hmmlearn.hmm").GaussianHMM(n := len(means))
    model.startprob_ = np.full(n, 1 / n) if start is None else np.array(start)
    sticky = np.exp(np.asarray(runless.sticky_transition(n, stay=0.9)))
    model.transmat_ = sticky if moves is None else np.array(moves)
    model.means_, model.covars_, model.n_features = np.c_[means] * 1.0, np.ones((n, 1)), 1
    return model


def sample(model, n_sequences=20, n_frames=60, seed=0):
    pairs = [model.sample(n_frames, random_state=seed + at) for at in range(n_sequences)]
    return [x for x, _ in pairs], np.array([path for _, path in pairs])


@pytest.fixture(scope="module")
def world():
    model = hmm([0, 3, 6])
    return model, *sample(model), *sample(model, 40, seed=100)


@pytest.fixture(scope="module")
def fitted(world):
    """The host lacks the middle state, so one of its two is copied."""
    _, X, paths, *_ = world
    return upgrade(hmm([0, 5]), **QUICK).fit(X, NAMES[paths])


@pytest.mark.parametrize("names", [NAMES, np.array([2, 0, 1])], ids=["words", "numbers"])
def test_a_right_hmm_is_as_good_as_with_its_labels(world, names):
    model, X, paths, X_new, paths_new = world
    learnt = upgrade(model, **QUICK).fit(X, names[paths])
    assert learnt.calibration_.matching.labels == tuple(names)
    given = upgrade(model, labels=list(names), budget=100).fit(X, names[paths])
    assert learnt.score(X_new, names[paths_new]) > given.score(X_new, names[paths_new]) - 1


def test_an_unsure_host_keeps_its_rare_state():
    """Most of the frames that it gives that state belong to the common one."""
    model = hmm([0, 0.7], [[0.98, 0.02], [0.2, 0.8]], [0.9, 0.1])
    X, paths = sample(model, 30, 200)
    rare = model.predict_proba(np.vstack(X), [200] * 30)[:, 1]
    assert rare[paths.ravel() == 1].sum() < rare[paths.ravel() == 0].sum()
    assert upgrade(model, **QUICK).fit(X, paths).calibration_.matching.labels == (0, 1)


def test_more_states_than_labels_after_baum_welch(world):
    model, X, paths, X_new, paths_new = world
    trained = type(model)(6, n_iter=20, random_state=0).fit(np.vstack(X), [60] * len(X))
    learnt = upgrade(trained, **QUICK).fit(X, NAMES[paths])
    nearest = NAMES[abs(trained.means_ - model.means_.T).argmin(axis=1)]
    by_hand = upgrade(trained, labels=list(nearest), budget=100).fit(X, NAMES[paths])
    assert learnt.score(X_new, NAMES[paths_new]) > by_hand.score(X_new, NAMES[paths_new]) - 2


def test_fewer_states_than_labels(world, fitted):
    *_, X_new, paths_new = world
    assert {label for order in fitted.predict(X_new) for label in order} == set(NAMES)
    by_hand = upgrade(fitted.model, labels=["run", "walk"]).score(X_new, NAMES[paths_new])
    assert fitted.score(X_new, NAMES[paths_new]) > by_hand + 15
    assert fitted.describe().splitlines()[1].split()[:2] == ["0", "run"]


def test_a_label_of_two_frames_can_be_output(world):
    model, X, paths, *_ = world
    y = NAMES[paths].tolist()
    y[3][20:22] = ["fall"] * 2
    posterior = upgrade(model, **QUICK).fit(X, y).posterior(X[3])
    assert posterior.log_prob(compress(y[3])) > -np.inf


def test_a_zero_forbids_only_what_y_does_not_show():
    cycle = hmm([0, 3, 6], [[0.9, 0.1, 0], [0, 0.9, 0.1], [0.1, 0, 0.9]])
    X, paths = sample(cycle)
    host = hmm([0, 3, 6], [[0.9, 0.1, 0], [0, 0.9, 0.1], [0, 0, 1]], [0, 1, 0])
    learnt = upgrade(host, **QUICK).fit(X, NAMES[paths])
    assert learnt.score(X, NAMES[paths]) > 90
    assert learnt.posterior(X[0]).log_prob(["rest", "run"]) == -np.inf


@pytest.mark.parametrize("form", ["one recording", "every third frame", "orders", "both"])
def test_the_forms_of_y(world, form):
    model, X, paths, X_new, paths_new = world
    y = NAMES[paths].astype(object)
    if form == "one recording":
        X, paths = sample(model, 1, 1500)
        y = NAMES[paths]
    elif form == "every third frame":
        y[:, np.arange(60) % 3 > 0], y[0] = None, None
    else:
        y = [one if form == "both" and at < 2 else compress(one) for at, one in enumerate(y)]
    learnt = upgrade(model, **QUICK).fit(X, y)
    assert learnt.calibration_.matching.main_labels == tuple(NAMES)
    assert learnt.score(X_new, NAMES[paths_new]) > 85


def test_orders_that_the_frames_do_not_explain_give_a_warning(world):
    model, X, _, _, unrelated = world
    with pytest.warns(UserWarning, match="leave it in doubt"):
        upgrade(model, **QUICK).fit(X, list(map(compress, NAMES[unrelated[:20]])))


@pytest.mark.parametrize("as_orders", [False, True])
def test_an_ignored_label(world, as_orders):
    model, X, paths, X_new, paths_new = world
    y = NAMES[paths].tolist()
    if as_orders:
        y = [[label for label in compress(one) if label != "rest"] for one in y]
    learnt = upgrade(model, ignore="rest", **QUICK).fit(X, y)
    assert learnt.calibration_.matching.main_labels == tuple(NAMES)
    assert learnt.posterior(X[0]).labels == ("run", "walk")
    assert learnt.score(X_new, NAMES[paths_new]) > 80
    with pytest.raises(InputError, match="other labels= or ignore="):
        runless.decode(model, X, calibration=learnt.calibration_)


def test_a_clusterer(world):
    _, X, paths, X_new, paths_new = world
    mixture = pytest.importorskip("sklearn.mixture").GaussianMixture(5, random_state=0)
    clusters = mixture.fit(np.vstack(X)).predict_proba
    learnt = upgrade(runless.FrameModel(), **QUICK).fit(list(map(clusters, X)), NAMES[paths])
    assert learnt.score(list(map(clusters, X_new)), NAMES[paths_new]) > 80


def test_moves_that_vary_by_frame_still_count():
    """The emissions say nothing, and the moves say where the switches are."""
    rng = np.random.default_rng(0)
    switches = rng.random((30, 19)) < 0.2
    paths = np.c_[np.zeros(30, int), switches.cumsum(axis=1) % 2]
    moves = 6.0 * (switches[:, :, None, None] != np.eye(2))
    X = [Potentials(np.zeros((20, 2)), one, [0, -9]) for one in moves]
    calibration = calibrate(X[:15], NAMES[paths[:15]], labels="learn")
    found = runless.decode(X[15:], calibration=calibration)
    assert [one.sequence for one in found] == list(map(compress, NAMES[paths[15:]]))


def test_a_saved_calibration_needs_no_labels(world, fitted, tmp_path):
    X, expected = world[3], fitted.predict(world[3])
    fitted.calibration_.save(path := tmp_path / "calibration.json")
    for labels in (None, "learn"):
        again = upgrade(fitted.model, labels=labels, calibration=path, budget=100)
        assert again.predict(X) == expected
        assert again.score(X, NAMES[world[4]]) == fitted.score(X, NAMES[world[4]])
    assert pickle.loads(pickle.dumps(fitted)).predict(X, n_jobs=2) == expected
    posterior = pickle.loads(pickle.dumps(fitted.posterior(X[0])))
    assert posterior.decode().sequence == expected[0]


def test_on_a_cluster(world, fitted, client):
    assert fitted.predict(world[3], client=client) == fitted.predict(world[3])


def test_a_stream(world, fitted):
    x = np.vstack(world[3][:3])
    live = runless.stream(fitted.model, lag=60, calibration=fitted.calibration_)
    segments = [*live.push(x[:70]), *(live := pickle.loads(pickle.dumps(live))).push(x[70:])]
    streamed = [one.label for one in [*segments, *live.close()]]
    assert runless.evaluation.edit_score(fitted.predict([x]), [streamed]) > 85


def test_errors(world):
    model, X, paths, *_ = world
    unfitted = upgrade(model, labels="learn")
    for call in (unfitted.predict, unfitted.fit):
        with pytest.raises(InputError, match=r"call fit\(X, y\)"):
            call(X)
    with pytest.raises(InputError, match="cannot ignore 'sit': y's labels are"):
        upgrade(model, labels="learn", ignore="sit").fit(X, NAMES[paths])
    with pytest.raises(InputError, match="needs true labels"):
        unfitted.fit(X, [[None] * 60] * len(X))
    with pytest.raises(TooLargeError, match="up to 1,000 states"):
        calibrate([Potentials(np.zeros((2, 1001)))] * 2, [["a", "b"]] * 2, labels="learn")
