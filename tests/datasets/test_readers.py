import gzip
import io
import wave
from collections import Counter

import numpy as np
import pytest
from scipy.io import savemat

from runless import InputError, datasets
from runless.datasets._action_segmentation import CLASSIFIERS
from runless.datasets._cepstra import cepstra
from runless.datasets._names import NAMES, PARTS, read_letters

READERS = [datasets.names, datasets.pen_digits, datasets.gestures, datasets.references]
READERS += [datasets.spoken_digits, datasets.action_segmentation]
TRACE = '.SEGMENT DIGIT 0 ? "7"\n.COMMENT 7 3 1\n.PEN_DOWN\n0 9\n9 9\n9 9\n9 0\n.PEN_UP\n'


def write(folder, data_set, files):
    (folder / data_set).mkdir(parents=True)
    for name, content in files.items():
        (folder / data_set / name).write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
    return folder


@pytest.mark.parametrize("reader", READERS)
def test_an_absent_set_says_where_it_is_published(reader, tmp_path, monkeypatch):
    monkeypatch.delenv("RUNLESS_DATA", raising=False)
    for folder in (None, tmp_path):
        with pytest.raises(datasets.MissingDataError, match="published at http"):
            reader(folder)


def test_files_are_read_plain_or_gzipped_with_any_line_end(tmp_path):
    files = {
        "pendigits-orig.tra": TRACE.replace("\n", "\r"),
        "pendigits-orig.tes.gz": gzip.compress(TRACE.encode()),
    }
    data = datasets.pen_digits(write(tmp_path, "pendigits", files))
    for (seven,) in (data.train, data.test):
        assert seven.frames.tolist() == [0, 12]
        assert (seven.labels, seven.group, seven.word) == (("right", "down"), 3, "7")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TRACE.replace("9 0", "9 x"), "line 7"),
        (TRACE.replace(".PEN_DOWN\n", ""), "line 3"),
        (TRACE.replace(".PEN_UP\n", ""), "ends before"),
        (gzip.compress(TRACE.encode())[:-9], "damaged gzip"),
        ("", "empty"),
    ],
)
def test_damaged_pen_data_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        datasets.pen_digits(write(tmp_path, "pendigits", {"pendigits-orig.tra": content}))


@pytest.mark.parametrize(
    ("reader", "data_set", "name", "content", "message"),
    [
        (datasets.names, "ocr_letters", "letter.data", "1\ta\t2\t1\t1\t0\t1\t0\t", "line 1"),
        (datasets.gestures, "gesture_phase", "a1_va3.csv", "head\n\n1,2,D", "line 3"),
        (datasets.references, "references", "core.xml", "<dataset>\n<sequence>", "line 2"),
    ],
)
def test_a_bad_line_is_named(tmp_path, reader, data_set, name, content, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        reader(write(tmp_path, data_set, {name: content}))


def test_references_drop_the_test_items_that_were_trained_on(data_folder):
    data = datasets.references(data_folder)
    assert len(data.train) + len(data.held_out) == 1514 - 2  # core.xml repeats two of its own
    assert len(data.test) == 1669 - 214
    first = data.held_out[0]
    assert first.order == ("author", "date", "title", "editor", "date", "location")
    assert {"word=1927", "year", "last=,", "-1:shape=A.,"} <= set(first.frames[2])


def test_pen_digits_keep_writers_apart(data_folder):
    data = datasets.pen_digits(data_folder)
    writers = [{trace.group for trace in part} for part in (data.train, data.held_out, data.test)]
    assert list(map(len, writers)) == [24, 6, 14]
    assert not writers[0] & writers[1]
    sixes = Counter(trace.order for trace in data.test if trace.word == "6")
    assert sixes.most_common(1)[0][0][-4:] == ("down", "right", "up", "left")


def test_each_gesture_recording_is_tested_once_and_unseen(data_folder):
    tested = []
    for fold in range(7):
        data = datasets.gestures(data_folder, fold=fold)
        parts = [{each.group for each in part} for part in (data.train, data.held_out, data.test)]
        assert list(map(len, parts)) == [4, 2, 1]
        assert len(set.union(*parts)) == 7
        tested += data.test
    assert len(tested) == 14 + 10 + 15 + 8 + 11 + 9 + 12
    assert all(each.frames.shape == (120, 20) and np.isfinite(each.frames).all() for each in tested)


def test_names_have_the_papers_sizes_and_separate_folds(data_folder):
    letters = read_letters(next((data_folder / "ocr_letters").glob("letter.data*")))
    assert sum(map(len, letters.values())) == 52_152
    assert sorted(fold for folds, _ in PARTS for fold in folds) == list(range(10))
    data = datasets.names(data_folder)
    for part in ([*data.train, *data.held_out], data.test):
        assert Counter("".join(name.order) for name in part) == dict.fromkeys(NAMES, 20)
    assert all(name.frames.shape == (8 * len(name.word), 50) for name in data.test)


def wave_file(n_samples=400, rate=8_000):
    stream = io.BytesIO()
    with wave.open(stream, "wb") as sound:
        sound.setparams((1, 2, rate, 0, "NONE", ""))
        sound.writeframes(bytes(2 * n_samples))
    return stream.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"RIFF", "not a WAV"),
        (wave_file(rate=16_000), "8,000 Hz"),
        (wave_file()[:-20], "cut short"),
    ],
    ids=["damaged", "rate", "short"],
)
def test_a_bad_recording_is_named(tmp_path, content, message):
    write(tmp_path, "spoken_digits/recordings", {"0_george_0.wav": content})
    with pytest.raises(InputError, match=f"0_george_0.wav.*{message}"):
        datasets.spoken_digits(tmp_path)


def test_cepstra_follow_the_pitch_and_leave_loudness_to_the_first():
    time = np.arange(8_000) / 8_000
    low, high = (np.sin(2 * np.pi * pitch * time) for pitch in (300, 3_000))
    assert cepstra(low).shape == (98, 26)
    assert cepstra(low)[50, 1] > 0 > cepstra(high)[50, 1]
    change = cepstra(10 * high) - cepstra(high)
    np.testing.assert_allclose(change[:, 0], np.log(100) * np.sqrt(24), rtol=1e-3)
    np.testing.assert_allclose(change[:, 1:], 0, atol=0.02)


def test_spoken_digits_are_strings_by_one_speaker(data_folder):
    data = datasets.spoken_digits(data_folder)
    parts = (data.train, data.held_out, data.test)
    assert list(map(len, parts)) == [200, 40, 150]
    for part in parts:
        assert {len(string.order) for string in part} == {3, 4, 5, 6}
        assert len({string.group for string in part}) == 6
        assert all(string.frames.shape == (len(string.labels), 26) for string in part)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"S": np.ones((3, 2))}, "cells S and Y"),
        ({"S": np.ones((3, 2)), "Y": np.zeros(4)}, "video 0: .* 4 frames"),
        ({"S": np.ones((3, 2)), "Y": np.arange(3)}, "video 0: .* no column"),
    ],
)
def test_bad_scores_of_a_classifier_are_named(tmp_path, cells, message):
    stream, stored = io.BytesIO(), {name: np.empty(1, object) for name in cells}
    for name, cell in cells.items():
        stored[name][0] = cell
    savemat(stream, stored)
    write(tmp_path, "action_segmentation/predictions/GTEA/video_SVM", {"1.mat": stream.getvalue()})
    with pytest.raises(InputError, match=f"1.mat.*{message}"):
        datasets.action_segmentation(tmp_path, classifier="gtea-svm")


@pytest.mark.parametrize("classifier", CLASSIFIERS)
def test_a_classifiers_folds_swap_their_parts(data_folder, classifier):
    first, second = (
        datasets.action_segmentation(data_folder, classifier=classifier, fold=k) for k in (0, 1)
    )
    held_out, test = ([video.group for video in part] for part in (first.held_out, first.test))
    assert held_out == [video.group for video in second.test]
    assert len({*held_out, *test}) == (50 if classifier.startswith("salads") else 21)
    scores = np.vstack([video.frames for video in first.held_out])
    assert np.allclose(scores.sum(axis=1), 1, atol=1e-4) == (first.kind == "probabilities")
    labels = [int(label) for video in first.held_out for label in video.labels]
    assert np.mean(scores.argmax(axis=1) == labels) > 0.4
