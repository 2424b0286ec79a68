import io
import xml.etree.ElementTree as ElementTree

import numpy as np
import pytest

from runless import InputError, Posterior, Potentials, plot

matplotlib = pytest.importorskip("matplotlib")
matplotlib.use("agg")
pyplot = pytest.importorskip("matplotlib.pyplot")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def make(path, states, strength=1.5, **options):
    n_states = len(states)
    noise = np.random.default_rng(0).normal(size=(len(path), n_states))
    emission = strength * np.eye(n_states)[path] + noise
    return Posterior(Potentials(emission, 4 * np.eye(n_states), states=states), **options)


@pytest.fixture
def posterior():
    return make(np.repeat([0, 2, 1], 12), "abc")


def curves(ax):
    steps = [line for line in ax.lines if line.get_drawstyle() == "steps-post"]
    return np.column_stack([line.get_ydata()[:-1] for line in steps])


@pytest.mark.parametrize("sequence", [None, "abcb"])
def test_frames_shows_the_marginals_the_segments_and_their_intervals(posterior, sequence):
    ax = plot.frames(posterior, sequence, level=0.8)
    np.testing.assert_allclose(curves(ax), posterior.frame_marginals())
    segments = posterior.align(sequence or posterior.decode().sequence, level=0.8)
    *_, band, whiskers = ax.collections
    spans = [tuple(path.get_extents().intervalx) for path in band.get_paths()]
    assert spans == [(segment.start, segment.stop) for segment in segments]
    intervals = [tuple(line[:, 0]) for line in whiskers.get_segments()]
    assert intervals == [segment.start_interval for segment in segments[1:]]


def test_lengths_shows_the_distribution(posterior):
    bars = {round(bar.get_center()[0]): bar.get_height() for bar in plot.lengths(posterior).patches}
    assert list(bars.values()) == pytest.approx(posterior.length_distribution()[list(bars)])
    assert sum(bars.values()) > 0.99


def test_positions_shows_the_marginals(posterior):
    likeliest = int(posterior.length_distribution().argmax())
    for length, expected in ((None, likeliest), (5, 5)):
        (image,) = plot.positions(posterior, length).images
        np.testing.assert_allclose(image.get_array().T, posterior.marginals(expected))


@pytest.mark.parametrize("draw", [plot.frames, plot.lengths, plot.positions])
def test_given_axes_are_used(posterior, draw):
    _, ax = pyplot.subplots()
    assert draw(posterior, ax=ax) is ax
    assert ax.has_data()
    assert len(pyplot.get_fignums()) == 1


@pytest.mark.parametrize("draw", [plot.frames, plot.positions])
@pytest.mark.parametrize("n_labels", [4, 8])
def test_labels_stay_text(draw, n_labels):
    labels = ["$x^{$", "_hidden", r"\$1$", "<b>\x1b\u202e"]
    labels += range(n_labels - 4)
    posterior = make(np.repeat(range(n_labels), 9), labels, strength=5)
    stream = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        draw(posterior).figure.savefig(stream, format="svg")
    texts = set(ElementTree.fromstring(stream.getvalue()).itertext())
    assert {*labels[:3], r"<b>\x1b\u202e"} <= texts


def test_many_labels_get_a_named_lane_each_and_long_input_is_thinned():
    posterior = make(np.repeat(range(40), 200), range(40), strength=9)
    ax = plot.frames(posterior)
    drawn = curves(ax)
    assert drawn.shape == (4000, 20)
    assert (drawn.min(axis=0)[:-1] > drawn.max(axis=0)[1:]).all()
    *named, _ = (tick.get_text() for tick in ax.get_yticklabels())
    means = posterior.frame_marginals().reshape(4000, 2, 40).mean(axis=1)
    heights = (drawn - np.arange(20)[::-1] / 20) * 20 / 0.9
    np.testing.assert_allclose(heights, means[:, list(map(int, named))], atol=1e-9)


def true_ribbon(ax):
    *_, ribbon, _, _ = ax.collections
    name = ax.get_yticklabels()[-2].get_text()
    return name, [tuple(path.get_extents().intervalx) for path in ribbon.get_paths()]


@pytest.mark.parametrize(
    "truth",
    [
        "a" * 10 + "c" * 20 + "b" * 6,
        np.repeat([0, 2, 1], [10, 20, 6]),
        [("a", 0, 10), ("unknown", 10, 30), ["b", 30, 36]],
    ],
)
def test_the_truth_is_a_second_ribbon(posterior, truth):
    ax = plot.frames(posterior, truth=truth)
    assert true_ribbon(ax) == ("truth", [(0, 10), (10, 30), (30, 36)])


def test_a_true_order_is_aligned_and_says_so(posterior):
    segments = posterior.align("abc")
    spans = [(segment.start, segment.stop) for segment in segments]
    assert true_ribbon(plot.frames(posterior, truth="abc")) == ("truth, aligned", spans)
    assert true_ribbon(plot.frames(posterior, truth=segments)) == ("truth", spans)


def test_true_tags_are_read_as_the_posterior_reads_its_own():
    posterior = make([0, 1, 2, 1, 2], ["O", "B-x", "I-x"], strength=9, labels="bio", ignore="O")
    ax = plot.frames(posterior, truth=["O", "B-x", "B-x", "I-x", "O"])
    assert true_ribbon(ax) == ("truth", [(1, 2), (2, 4)])


@pytest.mark.parametrize(
    ("truth", "message"), [([("a", 0, 37)], "within the 36 frames"), ("a" * 30, "30 for 36 frames")]
)
def test_a_truth_of_another_length_is_refused(posterior, truth, message):
    with pytest.raises(InputError, match=message):
        plot.frames(posterior, truth=truth)
    assert not pyplot.get_fignums()


def test_an_empty_answer():
    posterior = make([0], "ab", strength=20, ignore="a")
    assert not plot.frames(posterior).texts
    assert plot.lengths(posterior).patches[0].get_height() == pytest.approx(1)
    with pytest.raises(InputError, match="length 0"):
        plot.positions(posterior)
