import pytest
import wfdb

from snoozeboard_scoring.labels.annotations import parse_annotations, read_annotations
from tests.support.record_files import write_annotations


@pytest.mark.parametrize(
    "file",
    [
        "apnea-ecg/training/a01.apn",
        "apnea-ecg/test/x01.qrs",
        "challenge-2018/training/tr03-0029/tr03-0029.arousal",
    ],
)
def test_real_files_read_as_wfdb_reads_them(real_data, file):
    path = real_data / file
    ours = read_annotations(path)
    theirs = wfdb.rdann(str(path.with_suffix("")), path.suffix[1:], return_label_elements=["label_store"])
    assert ours.samples == theirs.sample.tolist()
    assert ours.codes == theirs.label_store.tolist()
    assert ours.notes == [note.rstrip("\0") for note in theirs.aux_note]


def test_long_gaps_notes_and_the_time_resolution_are_read(tmp_path):
    path = write_annotations(tmp_path, "a", "atr", [0, 5, 9_000_000], '"NA', aux_note=["W", "", "ab"], fs=250)
    found = read_annotations(path)
    assert (found.samples, found.notes, found.frequency) == ([0, 5, 9_000_000], ["W", "", "ab"], 250)


def test_an_unknown_definition_note_is_passed_over(tmp_path):
    path = write_annotations(tmp_path, "a", "atr", [0, 5], '"N', aux_note=["## made by me", ""])
    assert read_annotations(path).samples == [5]


def test_a_file_cut_anywhere_is_refused(tmp_path):
    data = write_annotations(tmp_path, "a", "atr", [0, 6000], "NA", aux_note=["", "abc"]).read_bytes()
    for size in range(len(data)):
        with pytest.raises(ValueError, match=r"odd number|no end marker"):
            parse_annotations(data[:size])
