import tracemalloc

import h5py
import numpy as np
import pytest
import scipy.io
import wfdb

from snoozeboard_cli.demo import synthetic
from snoozeboard_core.challenges import reader
from snoozeboard_scoring.labels import LabelKind, read_labels
from tests.support.example_entries import snoozeboard
from tests.support.labelled_records import write_record


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("synthetic")
    synthetic.generate(folder)
    return folder


def records(folder):
    return [folder / line for line in (folder / "RECORDS").read_text().split()]


def labels_of(record):
    with h5py.File(f"{record}-arousal.mat") as file:
        return file["data/arousals"][:, 0]


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_header_describes_signals(record):
    read = wfdb.rdrecord(record, physical=False, return_res=16)
    assert np.array_equal(scipy.io.loadmat(f"{record}.mat")["val"], read.d_signal.T)
    assert read.init_value == read.d_signal[0].tolist()
    assert read.checksum == read.d_signal.sum(axis=0).astype(np.int16).tolist()
    assert "synthetic" in read.comments[0]


def test_wfdb_and_scipy_read_the_signals_that_the_header_describes(folder):
    assert_header_describes_signals(records(folder)[0])


def test_header_and_label_file_are_laid_out_as_the_real_ones(folder, real_data):
    def layout(record):
        header = wfdb.rdheader(record)
        lines = record.with_suffix(".hea").read_bytes().splitlines(keepends=True)
        with h5py.File(f"{record}-arousal.mat") as file:
            names = []
            file["data"].visit(names.append)
            arrays = {
                name: (item.dtype, item.shape.index(header.sig_len), item.attrs["MATLAB_class"])
                for name in names
                if isinstance(item := file["data"][name], h5py.Dataset)
            }
        version = scipy.io.matlab.matfile_version(f"{record}-arousal.mat")
        fields = ("fs", "sig_name", "fmt", "byte_offset", "adc_gain", "baseline", "units")
        return [getattr(header, field) for field in fields], {line[-2:] for line in lines}, arrays, version

    assert layout(records(folder)[0]) == layout(real_data / "challenge-2018/training/tr03-0005/tr03-0005")


def test_the_annotations_give_the_same_labels_as_the_label_file(folder):
    for record in records(folder):
        from_events = read_labels(LabelKind.AROUSAL_EVENTS, record.parent, record.name)
        assert np.array_equal(from_events.to_array(), labels_of(record))


def test_records_differ_and_each_has_targets_and_background(folder):
    labels = [labels_of(record) for record in records(folder)]
    assert len({each.tobytes() for each in labels}) == 14
    assert all(set(each) == {-1, 0, 1} for each in labels)


def test_a_lead_is_flat_in_every_third_hidden_record_and_nowhere_else(folder):
    flat = [
        record.name
        for record in records(folder)
        if (np.ptp(scipy.io.loadmat(f"{record}.mat")["val"], axis=1) == 0).any()
    ]
    assert flat == ["syn-te-0003", "syn-te-0006", "syn-te-0009"]


def test_the_seed_decides_every_byte(tmp_path):
    for name, seed in (("first", 1), ("again", 1), ("other", 2)):
        synthetic.generate(tmp_path / name, public=1, hidden=1, seconds=60, seed=seed)
    assert contents(tmp_path / "first") == contents(tmp_path / "again") != contents(tmp_path / "other")


@pytest.mark.parametrize("seconds", [1, 7, 61, 601])
def test_a_record_of_any_length_is_whole_and_has_a_target(tmp_path, seconds):
    synthetic.generate(tmp_path, public=1, hidden=0, seconds=seconds)
    [record] = records(tmp_path)
    assert_header_describes_signals(record)
    assert len(labels_of(record)) == seconds * 200
    assert labels_of(record).max() == 1


@pytest.mark.slow
def test_a_whole_night_keeps_its_real_labels_and_is_never_all_in_memory(tmp_path, real_data):
    labels = labels_of(real_data / "challenge-2018/training/tr03-0005/tr03-0005")
    tracemalloc.start()
    write_record(tmp_path, "night", labels=labels)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array_equal(labels_of(tmp_path / "night"), labels)
    assert wfdb.rdheader(tmp_path / "night").sig_len == len(labels)
    assert peak < (tmp_path / "night.mat").stat().st_size == 24 + 13 * 2 * len(labels)


@pytest.mark.parametrize("hidden", [1, 7])
def test_the_command_writes_a_challenge_that_loads(tmp_path, hidden):
    sizes = ("--public", 1, "--hidden", hidden, "--seconds", 20)
    assert "synthetic" in snoozeboard("generate", tmp_path / "set", *sizes, home=tmp_path / "home").stdout
    _, loaded = reader.survey(tmp_path / "set/challenge.toml")
    assert {record.name for record in loaded.records} == {record.name for record in records(tmp_path / "set")}


def test_the_command_leaves_a_folder_in_use_alone(tmp_path):
    (tmp_path / "RECORDS").write_text("mine")
    result = snoozeboard("generate", tmp_path, home=tmp_path / "home")
    assert result.returncode != 0
    assert "not empty" in result.stderr
    assert list(contents(tmp_path).values()) == [b"mine"]
