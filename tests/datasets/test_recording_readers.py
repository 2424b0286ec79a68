import gzip
import io

import numpy as np
import pytest
from scipy.io import savemat

from runless import InputError, datasets


def npy(array):
    np.save(stream := io.BytesIO(), array)
    return stream.getvalue()


def mat(**variables):
    savemat(stream := io.BytesIO(), variables)
    return stream.getvalue()


def excerpt(waves=(3, 3, 0, 0, 1, 1, 2, 2), signal=None):
    signal = np.arange(len(waves)) if signal is None else signal
    return npy(np.vstack([signal, np.eye(4)[list(waves)].T]))


def track(codes=(1, 1, 2, 2, 4, 4, 6, 6), interval=2000):
    ticks = np.arange(len(codes))
    return mat(ETdata={"pos": np.column_stack([interval * ticks, *[ticks] * 4, codes])})


def night(person, stages="0\n3.0\n4\n5\n"):
    files = {f"{person}_{kind}_feature.out": "0\n1\n2\n3\n" for kind in ("count", "hr", "time")}
    return files | {f"{person}_psg_labels.out": stages}


OFFICE = '"date","Temperature"\n"1","2015-02-04 17:51:00",23.5,27,426,721,0.004,1\n'
OFFICE += '"2",2015-02-04 17:52:00,23,27,0,700,0.004,0\n'
EVENT = "{},1,YES" + ", NO" * 11 + ",Db,3, C#m7\n"
CHORALES = "".join(map(EVENT.format, "aabc"))
LONG = [4] * 20_000

# Each reader's sub-folder, a small set of sound files, and the labels of its first test sequence.
SETS = {
    "ecg": (
        "ecg",
        {f"{patient}_0.npy": excerpt() for patient in (5, 7, 9)},
        ("none", "P", "QRS", "T"),
    ),
    "gaze_on_images": (
        "gaze/images",
        {f"UH0{n}_img_RA.mat": track(interval=5000 if n == 1 else 2000) for n in range(4)},
        ("fixation", "saccade", "fixation", "blink"),
    ),
    "gaze_on_videos": (
        "gaze/videos",
        {"TH01_a_RA.mat": track(LONG), "TH01_b_RA.mat": track()}
        | {"TH02_a_RA.mat": track(LONG), "TH03_a_RA.mat": track()},
        ("pursuit",) * 10_000,
    ),
    "sleep": ("sleep", night(1) | night(2) | night(3), ("wake", "N3", "N3", "REM")),
    "occupancy": (
        "occupancy",
        dict.fromkeys(("datatraining.txt", "datatest.txt", "datatest2.txt"), OFFICE),
        ("occupied", "empty"),
    ),
    "chorales": ("chorales", {"jsbach_chorals_harmony.data": CHORALES}, ("C#m7",)),
}


def read(reader, folder, changes=(), *, zipped=False, **options):
    place, files, _ = SETS[reader]
    (folder / place).mkdir(parents=True, exist_ok=True)
    for name, content in (files | dict(changes)).items():
        if content is not None:
            content = content if isinstance(content, bytes) else content.encode()
            path = folder / place / (f"{name}.gz" if zipped else name)
            path.write_bytes(gzip.compress(content) if zipped else content)
    return getattr(datasets, reader)(folder, **options)


@pytest.mark.parametrize("reader", SETS)
def test_a_set_is_read_gzipped_or_plain_and_only_once(reader, tmp_path):
    with pytest.raises(datasets.MissingDataError, match="published at http"):
        getattr(datasets, reader)(tmp_path)
    for zipped in (True, False):
        data = read(reader, tmp_path, zipped=zipped)
        (train,), (held_out,), (test,) = data.train, data.held_out, data.test
        assert len({train.group, held_out.group, test.group}) == 3
        assert test.labels == SETS[reader][2]
        assert len(test.frames) == len(test.labels)
        assert np.isfinite(test.frames).all()


def test_the_frames(tmp_path):
    header = {"jsbach_chorals_harmony.data": "Choral_ID,Event_number\n" + CHORALES}
    (chord,) = read("chorales", tmp_path, header).test[0].frames
    assert (np.flatnonzero(chord).tolist(), chord[-1]) == ([0, 12 + 1, 24], 3)
    office = read("occupancy", tmp_path).test[0].frames
    assert office[:, :2].tolist() == [[23.5, 721], [23, 700]]
    epochs = read("sleep", tmp_path).test[0].frames
    np.testing.assert_allclose(epochs[2, [0, 1, 4]], [np.log(3), np.log(3), 2])
    speeds = read("gaze_on_videos", tmp_path).test[0].frames[5_000, :3]
    np.testing.assert_allclose(np.exp(speeds), np.sqrt(2), rtol=0.01)
    assert np.isfinite(
        read("ecg", tmp_path, {"9_0.npy": excerpt(signal=[7] * 8)}).test[0].frames
    ).all()


@pytest.mark.parametrize(
    ("reader", "name", "content", "message"),
    [
        ("ecg", "7_0.npy", excerpt()[:-9], "7_0.npy is not a .npy file"),
        ("ecg", "7_0.npy", npy(np.zeros((4, 8))), r"shape \(4, 8\)"),
        ("ecg", "7_0.npy", npy(np.zeros((5, 8))), "sample 0"),
        ("ecg", "7_0.npy", excerpt((0, 1), [0, np.nan]), "sample 1"),
        ("ecg", "7_0.npy", None, "too few patients"),
        ("ecg", "my_0.npy", excerpt(), "patient's number"),
        ("gaze_on_images", "UH00_img_RA.mat", track()[:200], "not a MATLAB file"),
        ("gaze_on_images", "UH00_img_RA.mat", mat(ETdata={"pos": np.eye(3)}), r"shape \(3, 3\)"),
        ("gaze_on_images", "UH00_img_RA.mat", track((1, 1, 7)), "sample 2"),
        ("gaze_on_images", "UH00_img_RA.mat", None, "three people"),
        ("gaze_on_videos", "TH02_a_RA.mat", None, "needs two tracks"),
        ("sleep", "2_psg_labels.out", "0\n2.5\n", "line 2: expected a stage"),
        ("sleep", "2_hr_feature.out", "0\nnan\n", "line 2: 'nan' is not a finite"),
        ("sleep", "2_hr_feature.out", "-1\n", "line 1: expected 0 or more"),
        ("sleep", "2_hr_feature.out", "0\n", "has 1 epochs"),
        ("occupancy", "datatest.txt", OFFICE[:-9], "line 3: expected 8 fields"),
        ("occupancy", "datatest.txt", OFFICE.replace("721", "NA"), "line 2: 'NA'"),
        ("occupancy", "datatest.txt", '"date"\n', "no readings"),
        ("chorales", "jsbach_chorals_harmony.data", CHORALES[:-12], "line 4"),
        ("chorales", "jsbach_chorals_harmony.data", CHORALES.replace("Db", "H"), "line 1"),
    ],
    ids=lambda value: value if value in SETS else "",
)
def test_a_damaged_file_is_named(tmp_path, reader, name, content, message):
    with pytest.raises(InputError, match=message):
        read(reader, tmp_path, {name: content})


def test_there_are_three_folds(tmp_path):
    with pytest.raises(InputError, match="fold must be 0, 1 or 2"):
        read("sleep", tmp_path, fold=3)
    folds = [read("sleep", tmp_path, fold=fold) for fold in range(3)]
    for part in ("train", "held_out", "test"):
        assert {getattr(data, part)[0].group for data in folds} == {"1", "2", "3"}


@pytest.mark.parametrize(
    ("reader", "sizes", "n_features", "n_labels"),
    [
        ("ecg", [138, 75, 134], 7, 4),
        ("gaze_on_images", [6, 5, 5], 4, 4),
        ("gaze_on_videos", [10, 1, 4], 4, 5),
        ("sleep", [11, 10, 10], 5, 5),
        ("occupancy", [1, 1, 1], 4, 2),
        ("chorales", [20, 20, 20], 25, 102),
    ],
)
def test_the_real_sets(data_folder, reader, sizes, n_features, n_labels):
    data = getattr(datasets, reader)(data_folder)
    parts = data.train, data.held_out, data.test
    examples = [example for part in parts for example in part]
    assert list(map(len, parts)) == sizes
    assert sum(len({one.group for one in part}) for part in parts) == len(
        {one.group for one in examples}
    )
    assert all(one.frames.shape == (len(one.labels), n_features) for one in examples)
    assert all(np.isfinite(one.frames).all() for one in examples)
    assert len({label for one in examples for label in one.labels}) == n_labels
