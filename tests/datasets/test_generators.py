from collections import Counter
from itertools import pairwise

import numpy as np
import pytest

from runless import InputError, datasets
from runless.datasets._digit_strings import digit_string_picture
from runless.datasets._pen_digits import derive_directions
from runless.datasets._shape_context import N_SECTORS, shape_contexts


def everything(data):
    return [*data.train, *data.held_out, *data.test]


def sizes(data):
    return len(data.train), len(data.held_out), len(data.test)


@pytest.fixture(scope="module")
def walks():
    return datasets.robot(0.7)


def test_robot_has_the_papers_sizes(walks):
    assert sizes(walks) == (320, 80, 400)
    assert all(100 <= len(walk.frames) == len(walk.labels) <= 300 for walk in everything(walks))
    assert {len(walk.order) for walk in everything(walks)} == set(range(5, 16))


def test_robot_follows_its_true_parameters(walks):
    world = datasets.robot_world(0.7)
    moves, seen = np.zeros_like(world.transition), np.zeros_like(world.emission)
    for walk in everything(walks):
        path = [world.states.index(label) for label in walk.labels]
        np.add.at(moves, (path[:-1], path[1:]), 1)
        np.add.at(seen, (path, walk.frames), 1)
    np.testing.assert_array_equal(moves > 0, world.transition > 0)
    np.testing.assert_allclose(moves / moves.sum(1, keepdims=True), world.transition, atol=0.015)
    np.testing.assert_allclose(seen / seen.sum(1, keepdims=True), world.emission, atol=0.03)


def test_robot_moves_one_cell_at_a_time(walks):
    for walk in walks.test:
        for here, there in pairwise(walk.order):
            assert sum(abs(ord(a) - ord(b)) for a, b in zip(here, there, strict=True)) == 1


def test_accuracy_in_percent_is_refused():
    with pytest.raises(InputError, match="probability"):
        datasets.robot(90)


def test_the_seed_alone_fixes_the_strokes():
    first, again, other = (
        [stroke.frames.tolist() for stroke in datasets.strokes(seed=seed).test]
        for seed in (0, 0, 1)
    )
    assert first == again != other


def test_strokes_have_the_papers_sizes_and_point_the_way_of_their_labels():
    data = datasets.strokes()
    for part in ([*data.train, *data.held_out], data.test):
        assert Counter(stroke.word for stroke in part) == dict.fromkeys("0123456789", 20)
    assert {stroke.order for stroke in data.test if stroke.word == "7"} == {("right", "down")}
    angles = np.concatenate([stroke.frames for stroke in data.test])
    labels = np.concatenate([stroke.labels for stroke in data.test])
    for direction, angle in {"right": 0, "up": 4, "left": 8, "down": 12}.items():
        assert np.bincount(angles[labels == direction]).argmax() == angle


def test_digit_strings_are_the_bundled_images_and_parts_share_none():
    bundled = pytest.importorskip("sklearn.datasets").load_digits()
    sources = {}
    for index, image in enumerate(bundled.images / 16):
        sources[image[:, image.any(axis=0)].tobytes()] = index

    def images_of(string):
        cuts = [t for t, (a, b) in enumerate(pairwise(string.labels), 1) if a != b]
        pieces = np.split(digit_string_picture(string), cuts, axis=1)
        found = [sources[piece[:, piece.any(axis=0)].tobytes()] for piece in pieces]
        assert tuple(map(str, bundled.target[found])) == string.order
        return found

    data = datasets.digit_strings()
    owners = {}
    for name in ("train", "held_out", "test"):
        for string in getattr(data, name):
            for index in images_of(string):
                assert owners.setdefault(index, (name, string.group)) == (name, string.group)


def test_derived_directions_ignore_a_wobble_and_keep_a_corner():
    points = np.array([(0, 100), (30, 100), (30, 104), (60, 100), (100, 100), (98, 50), (100, 0)])
    assert derive_directions(points.astype(float)) == ("right",) * 4 + ("down",) * 2


def test_derived_directions_follow_a_closed_loop():
    square = np.array([(1, 1), (0, 1), (0, 0), (1, 0), (1, 1)], dtype=float)
    assert derive_directions(square) == ("left", "down", "right", "up")


def test_shape_context_sees_only_the_ink_of_its_patch():
    image = np.zeros((16, 12), dtype=bool)
    image[5, [0, 2]] = True
    columns, descriptors = shape_contexts(image)
    assert columns.tolist() == [0, 0, 1, 1, 2, 2, 3, 3, 4, 5]
    left, right = descriptors[:2]
    assert left[N_SECTORS] == 1  # second ring, straight to the right
    assert right[N_SECTORS + N_SECTORS // 2] == 1
    assert not descriptors[-1].any()
