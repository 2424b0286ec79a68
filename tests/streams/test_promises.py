"""What a stream promises, on seeded chains: against enumeration where they are small."""

import copy
import pickle
import warnings
from collections import defaultdict
from itertools import pairwise

import numpy as np
import pytest
from enumeration import MODES, TAGS, Case, log_sum, sticky_chain

import runless
from runless import Calibration, FrameModel, Grammar, ImpossibleSequenceError, Potentials, stream
from runless.inference.options._correction import Correction
from runless.inference.streams import stream_segments
from runless.inference.values._transitions import Dense

pytestmark = pytest.mark.filterwarnings("ignore:.*no transitions")


def draw(seed, mode, n_frames, n_states, *, forbidden=0.0, zeros=0.0, spread=1.5):
    """A chain in which every state may last, so that only the end can be out of reach."""
    rng = np.random.default_rng([seed, MODES.index(mode)])

    def scores(share, *shape):
        return np.where(rng.random(shape) < share, -np.inf, rng.normal(0, spread, shape))

    transition, emission = scores(forbidden, n_states, n_states), scores(zeros, n_frames, n_states)
    np.fill_diagonal(transition, rng.normal(1, 1, n_states))
    start, end = scores(forbidden, 2, n_states)
    start[0] = end[0] = 0
    emission[~np.isfinite(emission).any(axis=1), 0] = 0
    states, options = None, {}
    if mode.startswith("bio"):
        states, options["labels"] = rng.permutation(TAGS[:6])[:n_states].tolist(), "bio"
    elif mode.startswith("shared"):
        options["labels"] = ["a", "b", *rng.choice(list("abc"), n_states - 2).tolist()]
    case = Case(Potentials(emission, transition, start, end, states), options)
    if mode.endswith("ignored"):
        options["ignore"] = [case.label_of(rng.integers(n_states))]
    return case


def open_for(case, lag, **options):
    p = case.potentials
    model = FrameModel(p.transition, p.start, p.end, p.states, scores="logits")
    return stream(model, lag, **case.options, **options)


def run(live, frames, sizes=()):
    chunks = np.split(frames, np.cumsum(sizes, dtype=int))
    return [segment for chunk in chunks for segment in live.push(chunk)] + live.close()


def spans(segments):
    return [(segment.label, segment.start, segment.stop) for segment in segments]


def order(segments):
    return tuple(segment.label for segment in segments)


def cut_short(case, n_frames):
    p = case.potentials
    potentials = Potentials(p.emission[:n_frames], p.transition, p.start, None, p.states)
    return Case(potentials, case.options)


def best_rest(case, final, cut):
    """The likeliest order of the rest, on the paths whose segments by `cut` are the final ones."""
    scores_of, final = defaultdict(list), spans(final)
    for _, segments, score in case.scored_paths:
        if [one for one in segments if one[2] <= cut] == final:
            scores_of[tuple(label for label, _, _ in segments[len(final) :])].append(score)
    return max(scores_of, key=lambda rest: log_sum(scores_of[rest]))


@pytest.mark.exhaustive
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("spread", [1.0, 300.0])
def test_each_decision_is_the_best_order_given_what_is_final(mode, spread):
    case = draw(int(spread), mode, 7, 3, spread=spread)
    beginnings = [cut_short(case, n) for n in range(1, 8)]
    for lag in (1, 2, 3, 4, 5):
        live, final, cut = open_for(case, lag), [], 0
        for so_far in beginnings:
            new = live.push(so_far.potentials.emission[-1:])
            if live.n_frames == cut + lag + 1:
                assert best_rest(so_far, final, cut)[: len(new)] == order(new)
                final, cut = final + new, live._place.first
            else:
                assert not new
            assert best_rest(so_far, final, cut) == order(live.pending)
        rest = live.close()
        assert best_rest(case, final, cut) == order(rest)
        assert spans(final + rest) in [segments for _, segments, _ in case.scored_paths]


def test_boundaries_are_summed_over():
    """Viterbi never sees the 1, since no one frame is a good enough start for it."""
    emits, moves = np.log([[0.7, 0.3], [0.3, 0.7]]), np.log([[0.9, 0.1], [0.1, 0.9]])
    frames, model = emits[[0] * 40 + [1, 0, 1, 0, 1, 1]], FrameModel(moves, scores="logits")
    assert order(run(stream(model, 16), frames)) == (0, 1)
    assert order(run(stream(model, 16, method="viterbi"), frames)) == (0,)


@pytest.mark.parametrize(("margin", "is_final"), [(1.0, False), (30.0, True)])
def test_a_sure_frame_makes_final_what_is_before_it(margin, is_final):
    """But not if later frames could still outweigh it, as they can where a move is forbidden."""
    frames, moves = margin * np.eye(3)[[0] * 15 + [1] * 6], runless.sticky_transition(3, 0.9)
    live = stream(FrameModel(moves, scores="logits"), 20)
    assert spans(live.push(frames)) == [(0, 0, 15)] * is_final
    moves[1, 2] = -np.inf
    assert not stream(FrameModel(moves, scores="logits"), 20).push(frames)


def test_a_window_is_not_cut_where_its_label_is_in_doubt():
    """The 1 lasts one frame, of 13 to 18. A cut among those would leave too little of it."""
    frames = np.tile([1.0, 0.0], (60, 1))
    frames[:3], frames[13:19], frames[19:] = [0, 1], [0.86, 0.14], [1, 0]
    whole = runless.decode(FrameModel(), frames, ignore=[0])[0].sequence
    assert order(run(stream(FrameModel(), 24, ignore=[0]), frames)) == whole == (1, 1)


def test_a_label_is_chosen_by_all_of_its_segment():
    """The first 60 frames lean to 0 and the next 900 to 1, never by enough to pay for a switch."""
    frames = np.array([[0.01, 0]] * 60 + [[0, 0.001]] * 900)
    model = FrameModel(runless.sticky_transition(2, 1 - 1e-9), scores="logits")
    assert spans(run(stream(model, 4), frames)) == [(1, 0, 960)]


OPTIONS = [
    {},
    {"method": "edit", "seed": 3},
    {"min_duration": 3},
    {"calibration": Calibration(0.5, 0.3, n_substates=2)},
]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("options", OPTIONS, ids=lambda options: "".join(options)[:12])
def test_a_lag_as_long_as_the_input_is_decoding_whole(mode, options):
    for seed in range(4):
        case = draw(seed, mode, 30, 4, forbidden=0.2)
        decoding = {name: options[name] for name in options.keys() & {"method", "seed"}}
        model = {name: options[name] for name in options.keys() - decoding.keys()}
        post = runless.Posterior(case.potentials, **case.options, **model)
        whole = post.align(post.decode(**decoding))
        streamed = run(open_for(case, 30, **options), case.potentials.emission, [7, 1])
        assert spans(streamed) == spans(whole)
        for ours, theirs in zip(streamed, whole, strict=True):
            assert ours.start_interval == theirs.start_interval
            assert ours.confidence == pytest.approx(theirs.confidence)


def grammar_for(case, seed):
    labels = case.posterior().labels
    if seed % 2:
        return Grammar.from_pattern(f".* {labels[0]} .* {labels[-1]}")
    rng = np.random.default_rng(seed)
    orders = [[labels[i] for i in rng.integers(len(labels), size=6)] for _ in range(9)]
    return Grammar.from_orders(orders, n=3)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("kind", ["plain", "edit", "min_duration", "calibration", "grammar"])
def test_the_promises(mode, kind):
    n_streams = 0
    for seed in range(6):
        rng = np.random.default_rng(seed)
        case = draw(seed, mode, 60, 4, forbidden=0.15)
        frames, lag = case.potentials.emission, int(rng.integers(9, 16))
        model = {
            "min_duration": {"min_duration": 3},
            "calibration": {"calibration": Calibration(0.5, 0.3, n_substates=2)},
            "grammar": {"grammar": grammar_for(case, seed)},
        }.get(kind, {})
        options = model | ({"method": "edit", "samples": 20} if kind == "edit" else {})
        try:
            post = runless.Posterior(case.potentials, **case.options, **model)
        except ImpossibleSequenceError:
            continue
        n_streams += 1

        live, segments = open_for(case, lag, **options), []
        for frame in frames:
            if rng.random() < 0.05:
                live = pickle.loads(pickle.dumps(live))
            if rng.random() < 0.1:
                assert all(one.stop >= live.n_frames - lag + 1 for one in live.pending)
            segments += (new := live.push(frame[None]))
            assert all(live.n_frames - lag <= one.stop < live.n_frames for one in new)
        segments += (new := live.close())
        assert all(len(frames) - lag < one.stop <= len(frames) for one in new)

        assert post.log_prob(order(segments)) > -np.inf
        for before, after in pairwise(segments):
            assert before.stop == after.start or (before.stop < after.start and "ignored" in mode)
        for one in segments:
            assert one.stop - one.start >= model.get("min_duration", 1)
            assert 0 <= one.start_interval[0] <= one.start_interval[1] < len(frames)
            assert 0 <= one.confidence <= 1
        for sizes in ([], rng.integers(0, 25, 6)):
            assert run(open_for(case, lag, **options), frames, sizes) == segments
    assert n_streams >= 3


@pytest.mark.filterwarnings("ignore:.*overruled")
@pytest.mark.parametrize("mode", MODES)
def test_a_stream_fails_just_where_decoding_whole_does(mode):
    outcomes = set()
    for seed in range(30):
        case = draw(seed, mode, 25, 4, forbidden=0.4, zeros=0.25)
        frames = case.potentials.emission
        (whole,) = runless.decode(case.potentials, errors="collect", **case.options)
        outcomes.add(type(whole))
        if isinstance(whole, ImpossibleSequenceError):
            with pytest.raises(ImpossibleSequenceError) as caught:
                run(open_for(case, 6), frames, [3, 9])
            # A stream also counts as lost a path that can never reach the end.
            assert caught.value.frame <= whole.frame
            continue
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            segments = run(open_for(case, 6), frames, [3, 9])
        p = case.potentials
        judge = Potentials(np.zeros_like(frames), p.transition, p.start, p.end, p.states)
        is_overruled = any("overruled" in str(one.message) for one in said)
        post = runless.Posterior(judge if is_overruled else p, **case.options)
        assert post.log_prob(order(segments)) > -np.inf
    assert outcomes == {runless.Decoding, ImpossibleSequenceError}


@pytest.mark.parametrize("zero", [-np.inf, -1e30])
def test_zeros_that_contradict_a_final_segment_are_overruled(zero):
    model = FrameModel(states="abcd", scores="logits")
    live = stream(model, 4, grammar=Grammar.from_pattern("a b | c d"))
    assert order(live.push([[1, zero, 0, zero]] * 10 + [[zero, 0, zero, 0]] * 10)) == ("a",)
    with pytest.warns(RuntimeWarning, match="zeros were overruled"):
        (last,) = run(live, np.array([[zero, zero, zero, 0]] * 30))
    assert (last.label, last.start, last.stop) == ("b", 10, 50)
    assert last.confidence == pytest.approx(0.25)


def test_a_pattern_is_completed_at_the_end_and_not_before():
    model = FrameModel(states="abcde", scores="logits")
    live = stream(model, 5, grammar=Grammar.from_pattern("a b c d e"))
    for n_frames in range(1, 40):
        assert not live.push([[30, 0, 0, 0, 0]])
        assert spans(live.pending) == [("a", 0, n_frames)]
        if n_frames >= 5:
            assert order(copy.copy(live).close()) == tuple("abcde")


def test_a_stream_that_cannot_end_stays_open():
    model = FrameModel(states="abcde", scores="logits")
    live = stream(model, 2, grammar=Grammar.from_pattern("a b c d e"))
    live.push(30 * np.eye(5)[[0] * 20])
    with pytest.raises(ImpossibleSequenceError, match=r"frame 19: .* final.* longer lag"):
        live.close()
    assert order(run(live, 30 * np.eye(5)[[1, 2, 3, 4]])) == tuple("abcde")


def test_no_segment_is_final_that_the_grammar_can_never_complete():
    transition = [[0, 0, 0], [-np.inf, 0, -np.inf], [-np.inf, 0, 0]]  # nothing follows b
    model = FrameModel(transition, states="abc", scores="logits")
    live = stream(model, 4, grammar=Grammar.from_pattern("a b? c"))
    assert order(run(live, 9 * np.eye(3)[[0] * 9 + [1] * 30 + [2] * 9])) == ("a", "c")


@pytest.mark.parametrize("mode", ["plain", "ignored"])
def test_clear_input_gives_the_segments_of_decoding_whole(mode):
    potentials, _ = sticky_chain(1500, 4, separation=2.5)
    case = Case(potentials, {"ignore": [0]} if mode == "ignored" else {})
    post = case.posterior()
    whole, streamed = post.align(post.decode()), run(open_for(case, 60), potentials.emission)
    assert spans(streamed) == spans(whole)
    pairs = list(zip(streamed, whole, strict=True))
    assert np.mean([abs(one.confidence - other.confidence) for one, other in pairs]) < 0.01
    assert np.mean([one.start_interval == other.start_interval for one, other in pairs]) > 0.8


def test_a_correction_reads_the_frames_before_a_window():
    """Its only weights are on the frames behind, which a stream has just as decoding whole does."""
    own, (bias, ends) = np.zeros((9, 1)), np.zeros((2, 3, 1))
    own[[0, 3, 5, 7], 0] = 1, 1, 2, 3
    correction = Correction((0, 1, 2), 1.0, (4, 9), own, bias, bias[:1], bias[0], ends, ends)
    calibration = Calibration(0.3, floor=9.0, correction=correction)
    case = Case(sticky_chain(400, 3, separation=2.0)[0], {"calibration": calibration})
    post = case.posterior()
    streamed = run(open_for(case, 30), case.potentials.emission, [1, 20, 7, 100])
    assert spans(streamed) == spans(post.align(post.decode()))


@pytest.mark.parametrize("path", ["one segment", "ignored", "many segments"])
def test_what_a_stream_holds_does_not_grow(path):
    states = {"one segment": [1], "ignored": [0], "many segments": [0, 1, 1, 2]}[path]
    frames = 9.0 * np.eye(3)[np.resize(states, 2000)]
    live = stream(FrameModel(runless.sticky_transition(3, 0.8), scores="logits"), 80, ignore=[0])
    sizes = []
    for _ in range(8):
        live.push(frames)
        sizes.append(len(pickle.dumps(live)))
        assert all(piece.base is None for piece in live._place.backlog)  # no view of the chunk
    assert max(sizes) <= sizes[0] + frames[:80].nbytes
    if path == "one segment":
        assert spans(live.close()) == [(1, 0, 16_000)]


@pytest.mark.parametrize("options", [{}, {"ignore": [0]}, {"ignore": [0, 1], "min_duration": 2}])
@pytest.mark.parametrize("n_labels", [140, 7])
def test_blocks_equal_their_arcs(options, n_labels):
    sticky, _ = sticky_chain(80, 140, dwell=6, separation=4.5)
    emission = np.where(sticky.emission < -4, -np.inf, sticky.emission)
    options = options | {"labels": np.arange(140) % n_labels}
    moves = sticky.transition.copy()
    moves[-1, :-1] = -np.inf  # with a forbidden move, both cut their windows in the middle
    twins = [Potentials(emission, one) for one in (moves, Dense(moves))]
    assert not isinstance(twins[0].transitions, Dense)
    assert isinstance(twins[1].transitions, Dense)
    ours, theirs = (stream_segments(one, 8, **options) for one in twins)
    assert spans(ours) == spans(theirs)
    assert [one.confidence for one in ours] == pytest.approx([one.confidence for one in theirs])
