"""Fitting on whole recordings, partly labelled ones, and truths that the model cannot give."""

from itertools import pairwise, product
from pathlib import Path

import numpy as np
import pytest
from enumeration import log_sum, sticky_chain

from runless import (
    Calibration,
    InputError,
    Posterior,
    Potentials,
    compress,
    decode,
    sticky_transition,
)
from runless.evaluation import edit_score, segment_f1
from runless.inference import calibrate
from runless.inference.chain._truths import read_truths
from runless.inference.fitting import Fitter
from runless.inference.fitting._answers import EDS, mark
from runless.inference.fitting._examples import Measures, Minibatch
from runless.inference.fitting._likelihood import Family, Likelihood
from runless.inference.fitting._ngram import OrderModels
from runless.inference.fitting._sample import Sample
from runless.inference.fitting._scorer import lead, merits
from runless.inference.options._options import Options


def recording(n_frames, seed=0):
    """An overconfident model's scores, and the true path."""
    true, path = sticky_chain(n_frames, 4, dwell=10, seed=seed)
    return Potentials(4 * true.emission, true.transition), path.tolist()


def gain(calibration):
    batch, paths = zip(*(recording(600, 100 + seed) for seed in range(4)), strict=True)
    truths = list(map(compress, paths))
    fitted = decode(list(batch), calibration=calibration, method="auto")
    return edit_score(truths, fitted) - edit_score(truths, decode(list(batch)))


def sample_of(batch, y, groups=None, **options):
    truths = read_truths(batch, y, options.get("labels"), options.get("ignore", ()))
    return Sample(batch, truths, groups, Options(**options))


def learnt_frames(sample):
    """The sequence and the frame of each label that the objective reads."""
    return {
        (one.sequence, one.first + frame)
        for batch in sample.batches
        for one in batch.examples
        for frame in range(one.n_frames)
        if one.truth.known is None or one.truth.known[frame]
    }


def random_point(sample, family):
    likelihood = Likelihood(family, sample.moves, sample.measures)
    priors, rng = likelihood.priors(sample.probe), np.random.default_rng(0)
    point = likelihood.start(priors) | {
        name: prior.centre + rng.normal(0, 0.2, np.shape(prior.centre))
        for name, prior in priors.items()
    }
    for batch in sample.batches:
        batch.align(likelihood.weights(point, batch))
    return likelihood, point


class TestOneRecording:
    @pytest.mark.parametrize("give", [list, compress])
    @pytest.mark.parametrize("method", ["map", "auto"])
    def test_it_is_learnt_from(self, give, method):
        x, path = recording(1200)
        assert gain(calibrate([x], [give(path)], method=method)) > 8

    def test_each_fold_is_one_stretch_and_no_cut_is_at_a_boundary(self):
        x, path = recording(2000)
        sample = sample_of([x], [path])
        assert len(sample.examples) >= 24
        assert len(compress(sample.fold_of.tolist())) == 3
        assert learnt_frames(sample) == {(0, frame) for frame in range(2000)}
        for one in sample.examples[1:]:
            is_one_frame = path[one.first + 1] != path[one.first]
            assert path[one.first - 1] == path[one.first] or is_one_frame
        assert [one.is_cut for one in sample.examples] == [
            (False, True),
            *[(True, True)] * (len(sample.examples) - 2),
            (True, False),
        ]

    def test_the_n_gram_counts_the_order_uncut(self):
        x, path = recording(2000)
        models = OrderModels(sample_of([x], [path]), None, Options())
        assert models._known(None) == [compress(path)]

    @pytest.mark.parametrize("groups", [None, list("abca")])
    def test_several_recordings_stay_whole(self, groups):
        batch, paths = zip(*(recording(600, seed) for seed in range(4)), strict=True)
        sample = sample_of(batch, paths, groups)
        sources = [(groups or range(4))[one.sequence] for one in sample.examples]
        assert len(sample.examples) > 12
        assert len(set(zip(sources, sample.fold_of, strict=True))) == len(set(sources))

    def test_a_single_group_is_split(self):
        batch, paths = zip(*(recording(30, seed) for seed in range(9)), strict=True)
        assert np.bincount(sample_of(batch, paths, ["a"] * 9).fold_of).tolist() == [3, 3, 3]

    def test_no_start_or_end_score_applies_at_a_cut(self):
        x, path = recording(400)
        ends = np.log([0.97, 0.01, 0.01, 0.01])
        sample = sample_of([Potentials(x.emission, x.transition, ends, ends)], [path])
        likelihood, point = random_point(sample, Family("tied", 3))
        inner = Minibatch(sample.examples[1:-1], sample.moves, sample.measures)
        inner.align(likelihood.weights(point, inner))
        assert not inner.start.any()
        assert not inner.end.any()
        value, gradient = likelihood.evaluate([inner], point)
        tilted = point | {name: 5 * point[name] for name in ("start", "end", "first", "last")}
        assert likelihood.evaluate([inner], tilted)[0] == value
        assert not any(gradient[name].any() for name in ("start", "end", "first", "last"))
        marks = [
            mark(inner.examples, Options(calibration=likelihood.calibration(one, x.states)))
            for one in (point, tilted)
        ]
        np.testing.assert_array_equal(*marks)

    def test_the_features_see_past_a_cut(self):
        x, path = recording(400)
        sample = sample_of([x], [path])
        (whole,) = {one.whole for one in sample.examples}
        uncut = type(sample.examples[0]).of(0, whole, read_truths([x], [path])[0])
        parts, one = (
            Minibatch(some, sample.moves, sample.measures) for some in (sample.examples, [uncut])
        )
        np.testing.assert_allclose(parts.features, one.features, atol=1e-5)

    def test_transitions_by_frame_are_cut_with_it(self):
        x, path = recording(300)
        steps = x.transition + np.random.default_rng(0).normal(0, 0.1, (299, 4, 4))
        one = sample_of([Potentials(x.emission, steps)], [path]).examples[1]
        np.testing.assert_array_equal(one.potentials.transition, steps[one.first : one.stop - 1])
        assert gain(calibrate([Potentials(x.emission, steps)], [path])) > 0

    def test_options_about_whole_orders_do_not_judge_its_parts(self):
        x, path = recording(600)
        calibration = calibrate([x], [path], length=len(compress(path)))
        assert min(trial.edit_score for trial in calibration.trials) > 40

    def test_a_minimum_duration_does_not_count_against_the_halves_of_a_segment(self):
        path = np.repeat(np.arange(60) % 3, 10)
        x = Potentials(5 * np.eye(3)[path], sticky_transition(3, 0.9))
        assert calibrate([x], [path], min_duration=10).trials[0].edit_score == 100

    def test_many_long_orders_are_cut_too(self):
        x, path = recording(2000)
        sample = sample_of([x] * 8, [compress(path)] * 8)
        assert max(len(one.truth.order) for one in sample.examples) < 30
        assert all(one.truth.spans is None for one in sample.examples)

    def test_one_frame_is_too_little(self):
        with pytest.raises(InputError, match="too little to cross-validate"):
            calibrate([Potentials([[0.0, 1.0]])], [[1]])


class TestPartlyLabelled:
    @pytest.mark.parametrize(
        "is_hidden",
        [
            lambda frame: frame % 300 >= 150,
            lambda frame: frame % 6 == 0,
            lambda frame: frame % 4 != 0,
        ],
        ids=["stretches", "every sixth", "three of four"],
    )
    def test_the_rest_is_learnt_from(self, is_hidden):
        x, path = recording(1800)
        y = [None if is_hidden(frame) else label for frame, label in enumerate(path)]
        expected = {(0, frame) for frame in range(1800) if not is_hidden(frame)}
        assert learnt_frames(sample_of([x], [y])) == expected
        assert gain(calibrate([x], [y])) > 8

    def test_a_lone_labelled_sequence_is_cut_under_any_options(self):
        x, path = recording(300)
        options = {"length": len(compress(path))}
        assert calibrate([x, x], [path, None], **options) == calibrate([x], [path], **options)

    def test_labels_in_a_long_run_of_missing_frames_are_left_out(self):
        x, path = recording(600)
        emission = x.emission.copy()
        emission[100:200] = emission[400] = 0
        batch, hidden = (
            [Potentials(emission, x.transition)],
            [*path[:100], *[None] * 100, *path[200:]],
        )
        assert calibrate(batch, [path]) == calibrate(batch, [hidden]) != Calibration()

    def test_a_label_that_only_missing_frames_have_is_kept(self):
        x, path = recording(600)
        emission = x.emission.copy()
        emission[100:200], path[100:200] = 0, [9] * 100
        found = calibrate([Potentials(emission, x.transition)], [path], labels="learn")
        assert set(found.matching.labels) == {0, 1, 2, 3, 9}

    def test_a_sequence_with_no_label_changes_nothing(self):
        batch, paths = map(list, zip(*(recording(60, seed) for seed in range(9)), strict=True))
        assert calibrate(batch, [*paths[:8], None]) == calibrate(batch[:8], paths[:8])

    @pytest.mark.parametrize(
        ("states", "options", "y"),
        [
            ("abc", {}, ["a", None, "a", "b", None, "c"]),
            ("abc", {"labels": list("xxy"), "ignore": ["y"]}, ["x", "y", None, None, "x", "x"]),
            (["O", "B-x", "I-x"], {"labels": "bio", "ignore": ["O"]}, ["B-x", "I-x", None, "O"]),
        ],
    )
    def test_the_likelihood_sums_over_what_is_hidden(self, states, options, y):
        rng, states = np.random.default_rng(0), list(states)
        x = Potentials(rng.normal(size=(len(y), 3)), rng.normal(size=(3, 3)), states=states)
        names = options["labels"] if isinstance(options.get("labels"), list) else states
        scores, agreeing = [], []
        for path in product(range(3), repeat=len(y)):
            scores.append(
                x.emission[range(len(y)), path].sum() + x.transition[path[:-1], path[1:]].sum()
            )
            named = [names[state] for state in path]
            named[0] = named[0].replace("I-", "B-")  # which opens the same segment
            if all(true in (None, name) for true, name in zip(y, named, strict=True)):
                agreeing.append(scores[-1])
        sample = sample_of([x, x], [y, y], **options)
        likelihood = Likelihood(Family("scales"), sample.moves, Measures(1.0, 1000.0, 2.0))
        point = likelihood.start(likelihood.priors(sample.probe)) | {"emission_scale": 0.0}
        batch = sample.batches[0]
        weights = likelihood.weights(point, batch)
        found = batch.framed.sweep(*weights) - batch.free.sweep(*weights)
        assert found == pytest.approx([log_sum(agreeing) - log_sum(scores)], abs=1e-4)

    def test_its_gradient_matches_finite_differences(self):
        x, path = recording(200)
        sample = sample_of([x], [[None if t % 5 == 2 else one for t, one in enumerate(path)]])
        likelihood, point = random_point(sample, Family("full", 3))
        gradient = likelihood.evaluate(sample.batches, point)[1]
        for name in point.keys() - {"emission_scale"}:
            step = np.random.default_rng(0).normal(size=np.shape(point[name]))
            step *= 2e-3 / np.linalg.norm(step)
            above, below = (
                likelihood.evaluate(sample.batches, point | {name: point[name] + each})[0]
                for each in (step, -step)
            )
            slope = np.vdot(gradient[name], step)
            assert (above - below) / 2 == pytest.approx(slope, rel=0.02, abs=2e-5), name

    def test_an_answer_is_judged_on_the_labelled_frames_alone(self):
        x = Potentials(9 * np.eye(3)[[0, 0, 2, 0, 1, 1]])
        assert Posterior(x).decode().sequence == (0, 2, 0, 1)
        sample = sample_of([x, x], [[0, 0, None, 0, 1, 1]] * 2)
        assert mark(sample.examples, Options())[:, EDS].tolist() == [100, 100]


class TestWhatTheModelCannotGive:
    def test_a_label_that_no_state_has_costs_its_own_frames(self):
        batch, paths = zip(*(recording(1000, seed) for seed in range(2)), strict=True)
        paths[0][700] = paths[1][5] = "c"
        with pytest.warns(UserWarning, match=r"'c'.*\(2 in all\).* sequence 0, at frame 700"):
            sample = sample_of(batch, paths)
        assert set(product(range(2), range(1000))) - learnt_frames(sample) == {(0, 700), (1, 5)}

    @pytest.mark.parametrize("n_sequences", [1, 9])
    def test_such_a_label_in_a_long_order(self, n_sequences):
        x, path = recording(1200)
        order = [*compress(path)[:50], "c", *compress(path)[50:]]
        with pytest.warns(UserWarning, match="cannot output 'c'"):
            assert gain(calibrate([x] * n_sequences, [order] * n_sequences)) > 8

    @pytest.mark.parametrize("give", [list, compress])
    @pytest.mark.parametrize("n_sequences", [1, 10])
    @pytest.mark.parametrize("edge", ["start", "end"])
    def test_a_forbidden_start_or_end(self, give, n_sequences, edge):
        x, path = recording(1200 // n_sequences)
        state = path[0 if edge == "start" else -1]
        zero = {edge: np.where(np.arange(4) == state, -np.inf, 0)}
        batch = [Potentials(x.emission, x.transition, **zero)] * n_sequences
        with pytest.warns(UserWarning, match=f"{edge} in {state} \\(in sequence 0") as caught:
            sample = sample_of(batch, [give(path)] * n_sequences)
        random_point(sample, Family("scales"))
        sample.refuse_impossible()
        assert len(caught) == 1
        assert all(map(sample.can_output, sample.examples))
        assert len(learnt_frames(sample)) == 1200

    @pytest.mark.parametrize("give", [list, compress])
    def test_a_forbidden_move(self, give):
        x, path = recording(1200)
        moves = x.transition.copy()
        moves[2, 1] = -np.inf
        batch = [Potentials(x.emission, moves)]
        count = sum(pair == (2, 1) for pair in pairwise(path))
        with pytest.warns(UserWarning, match=f"a move from 2 to 1 .* {count} such places"):
            sample = sample_of(batch, [give(path)])
        random_point(sample, Family("scales"))
        assert all(batch.order_share.all() for batch in sample.batches)
        assert len(learnt_frames(sample)) == 1200


class TestTheChoice:
    def test_auto_takes_edit_for_long_sequences_and_map_for_short_ones(self):
        for n_sequences, n_frames, method in (1, 1200, "edit"), (20, 60, "map"):
            batch, paths = zip(
                *(recording(n_frames, seed) for seed in range(n_sequences)), strict=True
            )
            fitter = Fitter(batch, paths)
            assert fitter.calibration("auto").method == method
            assert fitter.calibration("auto") == fitter.calibration(method)
            assert f"The method is {method}" in fitter.calibration("auto").describe()

    def test_f1_outweighs_a_small_gain_in_eds(self):
        def marks(eds, hits):  # of 40 sequences with 10 true segments and 10 found
            return np.array([[eds + at % 3, 0, 10, 10, hits + at % 2] for at in range(40)], float)

        assert lead(marks(71, 5), marks(70, 7)) < -2 < 2 < lead(marks(90, 5), marks(70, 7))
        assert lead(marks(71, np.nan), marks(70, np.nan)) > 2

    def test_the_merits_add_up_to_the_pooled_f1(self):
        marks = np.array([[0, 0, 4, 2, 2], [0, 0, 1, 5, 0], [0, 0, 0, 0, 0]], float)
        assert 3 * merits(marks).mean() == pytest.approx(200 * 2 / 12)

    def test_a_fit_does_not_harm_the_entities_of_a_real_tagger(self, data_folder):
        stored = np.load(Path(data_folder) / "neural_outputs" / "entities.npz")
        cuts, tags = stored["wnut_lengths"].cumsum()[:-1], stored["tags"]
        logits, truths = (np.split(stored[f"wnut_{key}"], cuts) for key in ("logits", "true"))
        drawn = np.random.default_rng(0).permutation(len(logits))
        batch = [Potentials(logits[at], states=tags.tolist()) for at in drawn]
        y, options = [tags[truths[at]].tolist() for at in drawn], {"labels": "bio", "ignore": "O"}
        true = [one.spans for one in read_truths(batch[250:], y[250:], **options)]

        def f1(calibration):
            found = [Posterior(x, calibration=calibration, **options).align() for x in batch[250:]]
            return segment_f1(true, found, iou=1)

        for size in 100, 200:
            assert f1(calibrate(batch[:size], y[:size], **options)) >= f1(None)

    def test_a_small_sample_goes_only_halfway_without_a_clear_gain(self):
        drawn = [sticky_chain(60, 4, dwell=10, seed=seed, separation=2.5) for seed in range(20)]
        batch = [Potentials(4 * x.emission, 4 * x.transition) for x, _ in drawn]
        fitter = Fitter(batch, [path for _, path in drawn])
        names = {trial.name for trial in fitter.calibration().trials}
        assert names == {"plain", "cautious scales", "Viterbi", "tuned Viterbi"}
        selection = fitter._finalists._selection
        cautious, likeliest = selection.cautious[0].final(), selection.best.final()
        assert cautious.emission_scale == pytest.approx(likeliest.emission_scale**0.5)
        assert cautious.switch_penalty == pytest.approx(likeliest.switch_penalty / 2)

    def test_a_perfect_classifier_keeps_its_probabilities(self):
        paths = np.repeat([[0, 1, 2], [2, 1, 0]] * 5, 20, axis=1)
        assert (
            calibrate([Potentials(12.0 * np.eye(3)[path]) for path in paths], paths)
            == Calibration()
        )

    def test_where_nothing_is_learnt_the_fit_without_labels_competes(self, monkeypatch):
        monkeypatch.setattr("runless.inference.fitting._selection.likelier", lambda *_: 0.0)
        monkeypatch.setattr("runless.inference.fitting._scorer._PENALTY_STEPS", ())
        drawn = [recording(80, seed) for seed in range(12)]
        batch = [Potentials(x.emission) for x, _ in drawn]
        assert calibrate(batch, [path for _, path in drawn]) == calibrate(batch) != Calibration()
