"""Fitting without labels: what is changed, what is left alone, and what the notes say."""

import re
import warnings

import numpy as np
import pytest

import runless
from runless import Calibration, Potentials, compress, decode
from runless.evaluation import edit_score
from runless.inference import METHODS, calibrate
from runless.inference.fitting import _stickiness, _unlabelled

MEANS = np.array([[0.0, 0.0], [3.0, 0.0], [1.5, 2.6]])
EXITS = np.array([[0, 0.7, 0.3], [0.4, 0, 0.6], [0.65, 0.35, 0]])


def moves(duration):
    return EXITS / duration + np.eye(3) * (1 - 1 / duration)


def walks(n=20, n_frames=300, duration=30, correlation=0.0, noise=1.0, seed=0, regular=True):
    """Frames about MEANS with autoregressive noise, and their true paths."""
    rng, paths = np.random.default_rng(seed), []
    for _ in range(n):
        path, state = [], rng.integers(3)
        while len(path) < n_frames:
            length = rng.gamma(5, duration / 5) if regular else rng.geometric(1 / duration)
            path += [state] * max(round(length), 1)
            state = rng.choice(3, p=EXITS[state])
        paths.append(np.array(path[:n_frames]))
    errors = rng.normal(size=(n, n_frames, 2))
    for t in range(1, n_frames):
        errors[:, t] = correlation * errors[:, t - 1] + (1 - correlation**2) ** 0.5 * errors[:, t]
    return MEANS[np.array(paths)] + noise * errors, paths


def scored(X, transition=None, noise=1.0):
    emissions = -0.5 * ((X[:, :, None] - MEANS) ** 2).sum(axis=-1) / noise**2
    return [Potentials(emission, transition) for emission in emissions]


def eds(batch, paths, calibration=None, method="map", **options):
    found = decode(batch, method=method, calibration=calibration, **options)
    return edit_score([compress(path) for path in paths], found)


def counted(calibration):
    """The number of segments and their mean duration: before, and after."""
    pairs = re.findall(r"finds ([\d,]+) segments?, of ([\d,.]+) frames", calibration.describe())
    return [tuple(float(number.replace(",", "")) for number in pair) for pair in pairs]


@pytest.fixture(scope="module")
def overcounting():
    X, paths = walks(correlation=0.8, noise=1.1)
    return scored(X, np.log(moves(30)), 1.1), paths


class TestHmm:
    @pytest.mark.parametrize("method", ["map", "edit", "viterbi", "framewise", "positionwise"])
    def test_each_method_gains_from_its_own_fit(self, overcounting, method):
        found = calibrate(overcounting[0], likelihoods=True, method=method)
        assert eds(*overcounting, found, method) > eds(*overcounting, method=method) + 4

    def test_summing_is_tempered_more_and_the_notes_say_so(self):
        X, _ = walks(correlation=0.8, noise=1.3, duration=15, regular=False)
        batch = scored(X, np.log(moves(15)), 1.3)
        summing, best = (calibrate(batch, likelihoods=True, method=m) for m in ("map", "viterbi"))
        assert summing.emission_scale < best.emission_scale
        assert "To use viterbi" in summing.describe()
        assert "To use viterbi" not in best.describe()

    def test_map_edit_and_auto_share_one_calibration_and_none_warns(self, overcounting):
        batch = overcounting[0][:8]
        found = [calibrate(batch, likelihoods=True, method=m) for m in ("map", "edit", "auto")]
        assert found[0] == found[1] == found[2] != Calibration()
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            for method in METHODS:
                decode(batch[:1], method=method, calibration=found[2])

    @pytest.mark.parametrize("n_states", [3, 6])
    def test_baum_welch_is_tempered_though_its_transitions_agree_with_it(self, n_states):
        hmm = pytest.importorskip("hmmlearn.hmm")
        X, paths = walks(correlation=0.8, noise=1.1)
        model = hmm.GaussianHMM(n_states, n_iter=15, random_state=0, init_params="sc")
        # k-means would start it elsewhere under each version of scikit-learn.
        offsets = np.random.default_rng(0).normal(0, 0.5, (n_states, 2))
        model.means_ = MEANS[np.arange(n_states) % 3] + offsets
        model.transmat_ = np.exp(runless.sticky_transition(n_states, 0.8))
        model.fit(np.vstack(X), [len(x) for x in X])
        nearest = ((model.means_[:, None] - MEANS) ** 2).sum(axis=-1).argmin(axis=1)
        labels = ["abc"[index] for index in nearest]
        truths = [compress(["abc"[index] for index in path]) for path in paths]
        host = runless.upgrade(model, labels=labels, method="viterbi").score(list(X), truths)
        fitted = runless.upgrade(model, labels=labels).fit(list(X))
        assert fitted.calibration_.emission_scale < 0.8
        assert fitted.score(list(X), truths) > host + 1

    @pytest.mark.parametrize("duration", [3, 30])
    @pytest.mark.parametrize("noise", [0.5, 3.0])
    def test_a_model_that_is_right_is_left_alone(self, duration, noise):
        X, _ = walks(duration=duration, noise=noise, regular=False)
        batch = scored(X, np.log(moves(duration)), noise)
        assert calibrate(batch, likelihoods=True) == Calibration()
        assert calibrate(batch) == Calibration()  # read as a CRF

    @pytest.mark.parametrize("stay", [0.7, 0.9999])
    def test_the_result_hardly_depends_on_a_guessed_stay(self, stay):
        X, paths = walks(correlation=0.8, noise=1.1)
        batch = scored(X, runless.sticky_transition(3, stay), 1.1)
        found = calibrate(batch, likelihoods=True)
        assert (found.switch_penalty > 0) == (stay == 0.7)
        assert eds(batch, paths, found) > 80

    def test_two_learnt_states_do_not_look_set_by_hand(self, overcounting):
        transition = np.log([[0.97, 0.03], [0.05, 0.95]])
        batch = [Potentials(one.emission[:, :2], transition) for one in overcounting[0]]
        assert "alone expect" in calibrate(batch, likelihoods=True).describe()

    def test_far_fewer_segments_than_expected_are_not_thinned_further(self):
        batch = scored(walks(correlation=0.8, noise=0.5)[0], np.log(moves(4)), 0.5)
        assert "far fewer" in calibrate(batch, likelihoods=True).describe()

    def test_slow_drift_is_tempered_only_in_a_long_input(self):
        X, _ = walks(n=12, n_frames=2500, duration=400, correlation=0.985)
        batch = scored(X, np.log(moves(400)))
        assert calibrate(batch, likelihoods=True).emission_scale < 0.2
        assert "too short" in calibrate(batch[:1], likelihoods=True).describe()


class TestCrf:
    def test_a_flat_posterior_is_sharpened_and_viterbi_is_unchanged(self):
        X, paths = walks()
        batch = [Potentials(0.3 * one.emission, 0.3 * np.log(moves(30))) for one in scored(X)]
        found = calibrate(batch)
        assert found.emission_scale == found.transition_scale > 1.5
        assert eds(batch, paths, found) > eds(batch, paths) + 25
        assert eds(batch, paths, found, "viterbi") == eds(batch, paths, method="viterbi")

    def test_weak_evidence_is_not_pulled_towards_viterbi(self):
        X, paths = walks(duration=6, noise=6, regular=False)
        batch = scored(X, np.log(moves(6)), 6)
        assert eds(batch, paths, calibrate(batch)) > eds(batch, paths, method="viterbi") + 20


class TestClassifier:
    def test_brief_labels_under_a_slow_context_are_kept(self, monkeypatch):
        """Chords last two frames, and a key of four chords lasts sixty."""
        rng = np.random.default_rng(0)
        keys = rng.integers(6, size=(30, 2)).repeat(30, axis=1)
        paths = (4 * keys + rng.choice(4, keys.shape, p=[0.4, 0.2, 0.2, 0.2])).repeat(2, axis=1)
        evidence = 1.5 * np.eye(24)[paths] + 3 * (np.arange(24) // 4 == paths[..., None] // 4)
        batch = list(map(Potentials, 2 * evidence + rng.normal(size=evidence.shape)))
        found = calibrate(batch)
        assert "overrule too many" in found.describe()
        monkeypatch.setattr(_stickiness, "_MOST_OVERRULED", 1)
        assert eds(batch, paths, found) > eds(batch, paths, calibrate(batch)) + 8

    @pytest.mark.parametrize("times", [1, 4])
    def test_a_weak_one_may_be_overruled_at_most_frames(self, times):
        X, paths = walks(noise=3)
        batch = [Potentials(times * one.emission) for one in scored(X, noise=3)]
        found = calibrate(batch)
        assert "overrule" not in found.describe()
        assert eds(batch, paths, found) > 60


def uneven(durations, shape, correlation, noise, seed):
    """Frames and their path, whose segments last a gamma time with each state's own mean."""
    rng, n = np.random.default_rng(seed), len(durations)
    states = np.cumsum(rng.integers(1, n, size=6000)) % n
    lengths = rng.gamma(shape, np.array(durations)[states] / shape).astype(int).clip(1)
    path = states.repeat(lengths)[:6000]
    errors = rng.normal(size=(6000, n))
    for t in range(1, 6000):
        errors[t] = correlation * errors[t - 1] + (1 - correlation**2) ** 0.5 * errors[t]
    return 3 * np.eye(n)[path] + noise * errors, path


UNEVEN = {
    "bursts": ([20, 20], 0.4, 0.9, 0.6),
    "rest and brief events": ([80, 4, 4], 1, 0.8, 1),
    "spikes": ([60, 3], 4, 0.3, 1),
    "fast": ([2.5] * 4, 2, 0.9, 1),
}


class TestGoodHosts:
    @staticmethod
    def trained(host, X, path):
        if host == "logistic":
            return pytest.importorskip("sklearn.linear_model").LogisticRegression().fit(X, path)
        n = path.max() + 1
        model = pytest.importorskip("hmmlearn.hmm").GaussianHMM(n, init_params="")
        model.n_features, model.startprob_ = n, np.full(n, 1 / n)
        model.means_ = np.array([X[path == state].mean(axis=0) for state in range(n)])
        model.covars_ = np.array([X[path == state].var(axis=0) for state in range(n)])
        pairs = np.bincount(n * path[:-1] + path[1:], minlength=n * n).reshape(n, n)
        model.transmat_ = pairs / pairs.sum(axis=1, keepdims=True)
        return model.fit(X) if host == "baum-welch" else model

    @pytest.mark.parametrize("method", ["map", "viterbi"])
    @pytest.mark.parametrize("host", ["hmm", "baum-welch", "logistic"])
    @pytest.mark.parametrize("kind", UNEVEN)
    def test_their_brief_true_segments_are_kept(self, kind, host, method):
        model = self.trained(host, *uneven(*UNEVEN[kind], seed=0))
        X, paths = (np.split(each, 10) for each in uneven(*UNEVEN[kind], seed=1))
        truths = list(map(compress, paths))
        own = edit_score(truths, [compress(model.predict(x)) for x in X])
        assert runless.upgrade(model, method=method).fit(X).score(X, truths) > own - 4

    def test_a_tree_is_left_alone_and_the_notes_say_why(self):
        X, path = uneven(*UNEVEN["spikes"], seed=0)
        tree = pytest.importorskip("sklearn.tree").DecisionTreeClassifier(random_state=0)
        tree.fit(X[:3000], path[:3000])
        found = runless.upgrade(tree).fit(X[3000:]).calibration_
        assert (found.emission_scale, found.switch_penalty) == (1, 0)
        assert "probability 0" in found.describe()


class TestNotes:
    def test_they_say_when_many_segments_are_removed(self):
        noisy, clean = (scored(walks(n=5, noise=n)[0], noise=n) for n in (1.5, 0.4))
        assert "of the segments for noise" in calibrate(noisy).describe()
        assert "for noise" not in calibrate(clean).describe()

    @pytest.mark.parametrize("method", ["map", "viterbi"])
    @pytest.mark.parametrize("kind", ["hmm", "crf", "classifier"])
    def test_they_count_the_segments_before_and_after(self, overcounting, kind, method):
        batch = [Potentials(p.emission) if kind == "classifier" else p for p in overcounting[0][:6]]
        found = calibrate(batch, likelihoods=kind == "hmm", method=method)
        answers = decode(batch, method="viterbi"), decode(batch, method=method, calibration=found)
        for (count, duration), each in zip(counted(found), answers, strict=True):
            assert count == pytest.approx(sum(len(one.sequence) for one in each), rel=0.02)
            assert duration == pytest.approx(6 * 300 / count, abs=0.051)

    def test_ignored_frames_are_no_part_of_a_duration(self):
        path = np.tile(np.repeat([0, 1, 0, 2], [15, 5, 15, 5]), 3)
        one = Potentials(20 * np.eye(3)[path], np.log(moves(10)))
        assert counted(calibrate([one], ignore=[0])) == [(6, 5), (6, 5)]
        blank = Potentials(one.emission[:15], one.transition)
        assert "map finds no segment" in calibrate([blank], ignore=[0]).describe()

    def test_they_name_the_options_that_they_leave_out(self, overcounting):
        assert (
            "no account of min_duration=" in calibrate(overcounting[0], min_duration=3).describe()
        )


@pytest.mark.parametrize("by_frame", [False, True])
def test_one_long_recording_is_sampled_in_stretches(monkeypatch, by_frame):
    X, _ = walks(n=1, n_frames=12_000, correlation=0.8, noise=1.1)
    transition = np.log(np.tile(moves(30), (11_999, 1, 1)) if by_frame else moves(30))
    batch = scored(X, transition, 1.1)
    whole = calibrate(batch, likelihoods=True)
    monkeypatch.setattr(_unlabelled, "_MOST_FRAMES", 4000)
    monkeypatch.setattr(_unlabelled, "_LONGEST_EXCERPT", 1000)
    sampled = calibrate(batch, likelihoods=True)
    assert "4,000 of the 12,000 frames" in sampled.describe()
    assert sampled.emission_scale == pytest.approx(whole.emission_scale, rel=0.5)


def test_a_sequence_with_no_path_is_left_out(overcounting):
    batch = overcounting[0]
    impossible = Potentials(np.full((5, 3), -np.inf), batch[0].transition)
    assert calibrate([impossible, *batch], likelihoods=True) == calibrate(batch, likelihoods=True)


@pytest.mark.parametrize("fold", range(3))
def test_chords_that_come_back_in_a_rhythm_are_not_taken_for_noise(data_folder, fold):
    pytest.importorskip("sklearn")
    from runless.evaluation.report.estimators import ESTIMATORS

    data = runless.datasets.chorales(data_folder, fold=fold)
    host = ESTIMATORS["logistic"].fit(data)
    X, y = host.inputs(data.test), [one.order for one in data.test]
    fitted = runless.upgrade(host.model).fit(X).score(X, y)
    assert fitted > runless.upgrade(host.model, method="viterbi").score(X, y) + 3
