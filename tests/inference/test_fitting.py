"""What `calibrate` learns, with labels and without."""

import numpy as np
import pytest
from enumeration import MODES, random_case, sticky_chain

from runless import Calibration, Grammar, InputError, Potentials, compress, decode
from runless import sticky_transition as sticky
from runless.evaluation import edit_score
from runless.inference import calibrate
from runless.inference.chain._truths import Truth
from runless.inference.fitting import Fitter
from runless.inference.fitting._ngram import OrderModels
from runless.inference.fitting._sample import Sample
from runless.inference.options._options import Options


def chains(n, times=1.0, first_seed=0, bare=False, n_frames=80):
    """A true model's sequences, with the emissions multiplied; and the true paths."""
    drawn = [sticky_chain(n_frames, 4, dwell=10, seed=first_seed + i) for i in range(n)]
    batch = [Potentials(times * p.emission, None if bare else p.transition) for p, _ in drawn]
    return batch, [path for _, path in drawn]


def gain(calibration, batch, paths, method="map", **options):
    truths = [compress(path) for path in paths]
    fitted = decode(batch, method=method, calibration=calibration, **options)
    return edit_score(truths, fitted) - edit_score(truths, decode(batch, method=method, **options))


def spelt(orders, frames=6, signal=1.0, seed=0, n_states=4):
    """Noisy scores in which every segment is equally long."""
    rng, paths = np.random.default_rng(seed), np.repeat(orders, frames, axis=1)
    emissions = rng.normal(size=(*paths.shape, n_states)) + signal * np.eye(n_states)[paths]
    return [Potentials(e, sticky(n_states, 1 - 1 / frames)) for e in emissions], list(paths)


def random_orders(n, length=5, seed=0):
    return np.cumsum(np.random.default_rng(seed).integers(1, 4, (n, length)), axis=1) % 4


class TestWithLabels:
    @pytest.mark.parametrize("give", [compress, list])
    def test_it_undoes_overconfidence_from_ten_sequences(self, give):
        batch, paths = chains(10, times=4)
        calibration = calibrate(batch, list(map(give, paths)))
        assert calibration.method == "map"
        assert gain(calibration, *chains(60, times=4, first_seed=100)) > 3

    def test_it_keeps_the_plain_model_when_nothing_helps(self):
        certain = [Potentials(np.where(np.eye(2)[[0, 0, 1, 1]], 0, -np.inf), sticky(2, 0.5))] * 4
        calibration = calibrate(certain, [(0, 1)] * 4)
        assert calibration == Calibration()
        assert calibration.describe().startswith("The plain model is kept.")

    def test_it_finds_durations_and_no_n_gram_in_random_orders(self):
        calibration = calibrate(*spelt(random_orders(30)))
        assert calibration.n_substates >= 3
        assert calibration.grammar is None
        assert gain(calibration, *spelt(random_orders(60, seed=1), seed=1)) > 5

    def test_it_learns_that_two_states_are_swapped(self):
        def swapped(n, first_seed):
            batch, paths = chains(n, first_seed=first_seed, bare=True, n_frames=50)
            return [Potentials(p.emission[:, [1, 0, 2, 3]]) for p in batch], paths

        with pytest.warns(UserWarning, match="fit far better"):
            calibration = calibrate(*swapped(30, 0))
        batch, paths = swapped(30, 100)
        assert calibration.correction.cross is not None
        assert edit_score(list(map(compress, paths)), decode(batch, calibration=calibration)) > 75

    def test_further_orders_make_an_n_gram(self):
        words = random_orders(8, length=6)
        batch, paths = spelt(words[np.arange(12) % 8], frames=3)
        fitter = Fitter(batch, paths, more_orders=[*words.tolist() * 10, ["no such label"]])
        without, calibration = fitter.calibration(ngram=False), fitter.calibration()
        assert without.grammar is None
        assert "of 92 orders" in calibration.describe()
        unseen = spelt(np.tile(words, (5, 1)), frames=3, seed=1)
        assert gain(calibration, *unseen) > gain(without, *unseen) + 5

    def test_groups_stay_whole_and_a_fold_never_sees_its_own_orders(self):
        batch, groups = chains(9, n_frames=10)[0], list("abcdabcda")
        truths = [Truth((0, 1) * (1 + index)) for index in range(9)]
        sample = Sample(batch, truths, groups, Options())
        assert len(set(zip(groups, sample.fold_of, strict=True))) == 4
        assert np.bincount(sample.fold_of).min() >= 2
        for fold, scored in enumerate(sample.scored):
            known = OrderModels(sample, None, Options())._known(fold)
            assert known == [truths[i].order for i in range(9) if sample.examples[i] not in scored]

    def test_it_learns_from_exact_zeros(self, recwarn):
        def rounded(n, first_seed):
            batch, paths = chains(n, first_seed=first_seed, bare=True)
            gaps = [p.emission - p.emission.max(axis=1, keepdims=True) for p in batch]
            return [Potentials(np.where(gap < -1, -np.inf, 100 * gap)) for gap in gaps], paths

        calibration = calibrate(*rounded(12, 0))
        assert calibration.lifts_zeros
        assert not recwarn
        assert gain(calibration, *rounded(30, 100)) > 20

    def test_a_label_that_the_sample_lacks_is_still_found(self):
        orders = np.cumsum(np.random.default_rng(0).integers(1, 3, (20, 4)), axis=1) % 3
        calibration = calibrate(*spelt(orders, signal=2.5))
        (decoding,) = decode(spelt([[0, 3, 1, 3]], signal=4)[0], calibration=calibration)
        assert decoding.sequence == (0, 3, 1, 3)

    def test_map_can_follow_a_tuned_viterbi_and_says_what_that_costs(self, monkeypatch):
        batch, paths = chains(12, times=4, bare=True)
        monkeypatch.setattr("runless.inference.fitting._selection.likelier", lambda *_: 0.0)
        monkeypatch.setattr("runless.inference.fitting._scorer._PENALTY_STEPS", ())
        monkeypatch.setattr(Fitter, "_unlabelled", lambda *_: Calibration())
        calibration = calibrate(batch, paths)
        assert (
            "to follow Viterbi, which leaves the probabilities meaningless"
            in calibration.describe()
        )
        with pytest.warns(UserWarning, match="tuned for method='map'"):
            viterbi = decode(batch, method="viterbi", calibration=calibration)
        assert edit_score(viterbi, decode(batch, calibration=calibration)) > 99

    @pytest.mark.parametrize(
        "options",
        [
            {"method": "edit", "samples": 20},
            {"method": "viterbi"},
            {"min_duration": 2},
            {"lexicon": [(0, 1), (2, 3, 1)]},
            {"ignore": [0]},
            {"labels": list("aabb")},
            {"grammar": Grammar.from_pattern(". . . .*")},
        ],
        ids=lambda options: next(iter(options)),
    )
    def test_it_takes_the_options_of_decoding(self, options):
        batch, paths = chains(8, times=5, n_frames=40)
        fitter = Fitter(batch, paths, **{k: options[k] for k in options if k != "method"})
        method = options.get("method", "map")
        calibration = fitter.calibration(method)
        assert len(decode(batch, calibration=calibration, **options)) == 8
        assert fitter.cross_validated(method).mean() >= calibration.trials[0].edit_score - 3

    def test_thousands_of_classes(self):
        def words(n, seed):
            rng = np.random.default_rng(seed)
            orders = rng.integers(1, 2000, (n, 3))
            logits = rng.normal(size=(n, 9, 2000))
            logits[:, :, 0] += 8
            logits[np.arange(n)[:, None], [1, 4, 7], orders] += 7.5  # too timid for the blank
            return list(map(Potentials, 2 * logits)), orders.tolist()

        calibration = calibrate(*words(12, 0), ignore=[0])
        assert gain(calibration, *words(20, 1), ignore=[0]) > 20

    def test_threads_and_the_bar_change_nothing(self, capsys):
        batch, paths = chains(8, times=4, n_frames=40)
        assert calibrate(batch, paths, n_jobs=2, progress=True) == calibrate(batch, paths)
        assert "fitting: 100%" in capsys.readouterr().err

    def test_truths_that_the_model_cannot_output(self):
        batch, paths = chains(4, n_frames=20)
        orders = [compress(path) for path in paths]
        with pytest.warns(
            UserWarning, match="1 of the 4 true orders.* sequence 3: 'x' at position"
        ):
            calibrate(batch, [*orders[:3], ["x"]])
        with pytest.warns(UserWarning, match="sequence 0: the true order has probability zero"):
            calibrate(batch, [[0, 1] * 15, *orders[1:]])
        with pytest.raises(InputError, match="none of the true orders"):
            calibrate(batch, [[0, 1] * 15] * 4)

    @pytest.mark.parametrize(
        ("n", "arguments", "message"),
        [
            (0, {}, "there are none"),
            (3, {"groups": [1, 2]}, "2 groups for 3 sequences"),
            (3, {"more_orders": [["x"]]}, "none of more_orders"),
            (3, {"calibration": Calibration()}, "what fitting finds"),
            (3, {"method": "mapp"}, "method must be"),
        ],
    )
    def test_bad_arguments(self, n, arguments, message):
        with pytest.raises(InputError, match=message):
            calibrate(*chains(n, n_frames=10), **arguments)


@pytest.mark.filterwarnings("ignore:the model cannot output", "error::RuntimeWarning")
@pytest.mark.parametrize("mode", MODES[::2])
@pytest.mark.parametrize(("seed", "spread"), [(0, 1.5), (1, 300), (3, 1e-9), (4, 1e100)])
def test_tiny_and_wild_input_gives_a_calibration_that_saves(mode, seed, spread, tmp_path):
    case = random_case(seed, mode, spread)
    for truths in None, [Truth(order) for order in (list(case.log_probs) * 2)[:2]]:
        found = calibrate([case.potentials] * 2, truths, likelihoods=True, **case.options)
        found.save(tmp_path / "found.json")
        assert Calibration.load(tmp_path / "found.json") == found


def repeated(n, stay=1 - 1 / 40):
    """Each frame is seen four times, and the model takes those for independent."""
    batch, paths = chains(n, n_frames=60)
    return [Potentials(p.emission.repeat(4, axis=0), sticky(4, stay)) for p in batch], paths


class TestWithoutLabels:
    def test_an_hmm_that_counts_frames_many_times_is_tempered(self):
        batch, paths = repeated(40)
        calibration = calibrate(batch, likelihoods=True)
        assert calibration.emission_scale < 0.6
        assert calibration.method is None
        assert "neighbouring frames give the evidence of one" in calibration.describe()
        assert gain(calibration, batch, paths) > 3

    def test_a_stay_that_was_guessed_too_high_is_not_believed(self):
        batch, paths = repeated(40, stay=0.999)
        assert gain(calibrate(batch, likelihoods=True), batch, paths) > -1

    def test_a_true_hmm_and_a_crf_are_left_alone(self):
        assert calibrate(chains(30)[0], likelihoods=True) == Calibration()
        assert calibrate(repeated(10)[0]) == Calibration()

    @pytest.mark.parametrize("times", [1, 3])
    @pytest.mark.parametrize("options", [{}, {"ignore": [0]}])
    def test_a_classifier_gets_its_transitions(self, times, options):
        batch, paths = chains(30, times, bare=True, n_frames=150)
        calibration = calibrate(batch, **options)
        assert calibration.emission_scale * times == pytest.approx(1, rel=0.5)
        assert calibration.switch_penalty == pytest.approx(np.log(9 * 3), abs=0.7)
        paths = [
            [state for state in path if state not in options.get("ignore", ())] for path in paths
        ]
        assert gain(calibration, batch, paths, **options) > 15

    def test_independent_frames_stay_so_though_one_class_is_common(self):
        rng, shares = np.random.default_rng(0), np.array([30, 8, 4, 2, 1, 1, 1, 1, 1, 1]) / 50
        paths = rng.choice(10, (10, 100), p=shares)
        logits = 4 * np.eye(10)[paths] + 2 * rng.normal(size=(10, 100, 10)) + np.log(shares)
        assert calibrate(list(map(Potentials, logits))) == Calibration()

    def test_ctc_and_tags_are_left_alone(self):
        rng = np.random.default_rng(0)
        spikes = rng.integers(1, 5, (5, 60)) * (rng.random((5, 60)) < 0.3)
        batch = [Potentials(6 * np.eye(5)[row] + rng.normal(size=(60, 5))) for row in spikes]
        assert "CTC" in calibrate(batch, ignore=[0]).describe()
        tagged = Potentials(chains(1)[0][0].emission, states=["O", "B-x", "I-x", "B-y"])
        assert calibrate([tagged], labels="bio", ignore=["O"]) == Calibration()

    @pytest.mark.parametrize(
        "emission", [[[0.0]], [[0.0, 1.0]], [[0, -np.inf]] * 5, [[-np.inf] * 2]]
    )
    @pytest.mark.parametrize("bare", [True, False])
    def test_input_with_nothing_to_learn_from(self, emission, bare):
        n_states = len(emission[0])
        potentials = Potentials(emission, None if bare else np.eye(n_states) - 2)
        assert calibrate([potentials], likelihoods=True).notes
