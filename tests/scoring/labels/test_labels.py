import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from snoozeboard_scoring.errors import InvalidData
from snoozeboard_scoring.labels import LabelKind, Labels, read_labels
from snoozeboard_scoring.labels.records import find_records
from tests.support.record_files import write_annotations, write_header, write_mat, write_minutes

MAT, EVENTS, MINUTES = LabelKind
NIGHT = np.repeat([0, 1, 0, -1, 0], [250, 30, 301, 99, 57])


@given(st.lists(st.integers(-1, 1)))
def test_labels_survive_runs_and_bytes(values):
    labels = Labels.from_bytes(Labels.from_array(values).to_bytes())
    assert labels.to_array().tolist() == values
    assert (labels.length, labels.targets) == (len(values), values.count(1))
    assert labels.scored == len(values) - values.count(-1)


def test_equal_labels_give_equal_bytes_however_they_were_made():
    pieces = Labels.from_runs([1, 0, 1, 2], [1.0, -1.0, 1.0, -0.0])
    assert pieces.to_bytes() == Labels.from_array([1, 1, 0, 0]).to_bytes()


@pytest.mark.parametrize(
    "storage",
    [
        {},
        {"chunks": (100, 1), "compression": "gzip"},
        {"chunks": (1, 100), "compression": "gzip", "shape": (1, -1)},
        {"chunks": (100,), "compression": "gzip", "shape": (-1,), "dtype": ">i2"},
        {"chunks": (100, 1), "compression": "gzip", "shuffle": True},
        {"chunks": (100, 2), "compression": "gzip", "maxshape": (None, None)},
    ],
)
def test_a_mat_file_reads_alike_however_it_is_stored(tmp_path, storage):
    write_mat(tmp_path, "a", NIGHT, **storage)
    assert np.array_equal(read_labels(MAT, tmp_path, "a").to_array(), NIGHT)


def test_a_version_5_mat_file_is_read(tmp_path):
    savemat(tmp_path / "a-arousal.mat", {"data": {"arousals": NIGHT}})
    assert np.array_equal(read_labels(MAT, tmp_path, "a").to_array(), NIGHT)


@pytest.mark.parametrize("bad", [2, 0.5, np.nan])
def test_a_label_of_another_value_is_refused_with_its_sample(tmp_path, bad):
    write_mat(tmp_path, "a", [0, 0, 1, bad])
    with pytest.raises(InvalidData, match=r"a-arousal\.mat: Sample 3 is labelled"):
        read_labels(MAT, tmp_path, "a")


@pytest.mark.parametrize("keep", [0, 5, 200, 3000])
def test_a_mat_file_that_is_cut_short_is_refused(tmp_path, keep):
    write_mat(tmp_path, "a", NIGHT)
    path = tmp_path / "a-arousal.mat"
    path.write_bytes(path.read_bytes()[:keep])
    with pytest.raises(InvalidData, match="cannot be read"):
        read_labels(MAT, tmp_path, "a")


def test_a_mat_file_without_one_column_of_labels_is_refused(tmp_path):
    write_mat(tmp_path, "a", [0, 1, 0, 1], shape=(2, 2))
    h5py.File(tmp_path / "b-arousal.mat", "w").close()
    for name in "ab":
        with pytest.raises(InvalidData, match=r"data\.arousals"):
            read_labels(MAT, tmp_path, name)


def events(folder, notes):
    write_header(folder, "a", 40_000, 200)
    write_annotations(folder, "a", "arousal", list(notes), '"' * len(notes), aux_note=list(notes.values()))
    return read_labels(EVENTS, folder, "a")


def test_events_get_their_margins_and_unscored_wins(tmp_path):
    labels = events(
        tmp_path,
        {
            100: "(arousal_bruxism", 1000: "arousal_bruxism)",
            10_000: "(arousal_rera", 11_000: "arousal_rera)",
            14_000: "(resp_hypopnea", 15_000: "resp_hypopnea)",
            20_000: "(arousal_rera", 21_000: "arousal_rera)",
            36_000: "W",
        },
    )  # fmt: skip
    assert list(labels.spans(1)) == [(0, 1400), (9599, 11_999), (19_599, 23_000)]
    assert list(labels.spans(-1)) == [(11_999, 17_000), (33_998, 40_000)]


def test_a_stage_at_the_first_sample_counts(tmp_path):
    assert list(events(tmp_path, {0: "W", 6000: "N1"}).spans(-1)) == [(0, 7999)]


@pytest.mark.parametrize(
    ("notes", "cause"),
    [
        ({5: "(arousal_rera"}, "never ends"),
        ({5: "arousal_rera)"}, "never began"),
        ({5: "hello"}, "no sleep stage"),
        ({90_000: "W"}, "the header gives 40000"),
    ],
)
def test_events_that_make_no_sense_are_refused(tmp_path, notes, cause):
    with pytest.raises(InvalidData, match=cause):
        events(tmp_path, notes)


@pytest.mark.parametrize(("samples", "runs"), [(15_000, [6000, 9000]), (20_000, [6000, 12_000, 2000])])
def test_a_partial_last_minute_is_cut_and_an_unlabelled_tail_is_unscored(tmp_path, samples, runs):
    write_header(tmp_path, "a", samples)
    write_minutes(tmp_path, "a", "NAA")
    assert read_labels(MINUTES, tmp_path, "a") == Labels.from_runs(runs, [0, 1, -1][: len(runs)])


@pytest.mark.parametrize(
    ("minutes", "step", "cause"),
    [("NV", 6000, "neither A nor N"), ("NN", 90, "not one minute after"), ("NNNN", 6000, "header gives")],
)
def test_minutes_that_disagree_with_the_header_are_refused(tmp_path, minutes, step, cause):
    write_header(tmp_path, "a", 12_000)
    write_minutes(tmp_path, "a", minutes, step)
    with pytest.raises(InvalidData, match=cause):
        read_labels(MINUTES, tmp_path, "a")


@pytest.mark.parametrize("name", ["tr03-0005", "tr03-0029"])
def test_labels_from_real_events_equal_the_published_ones(real_data, tmp_path, name):
    folder = real_data / "challenge-2018/training" / name
    with h5py.File(folder / f"{name}-arousal.mat") as file:
        published = file["data/arousals"][()].ravel()
    write_header(tmp_path, name, len(published), 200)
    (tmp_path / f"{name}.arousal").symlink_to(folder / f"{name}.arousal")
    assert np.array_equal(read_labels(EVENTS, tmp_path, name).to_array(), published)
    assert np.array_equal(read_labels(MAT, folder, name).to_array(), published)


def test_all_real_apnea_nights_are_read_and_38_percent_of_the_test_set_is_apnea(real_data):
    training, test = (
        [
            read_labels(MINUTES, folder, name)
            for name, folder in find_records(real_data / "apnea-ecg" / s).items()
        ]
        for s in ("training", "test")
    )
    assert len(training) == len(test) == 35
    assert round(sum(one.targets for one in test) / sum(one.scored for one in test), 3) == 0.379
