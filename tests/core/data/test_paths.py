import pytest

from snoozeboard_core.data import paths


@pytest.mark.parametrize(
    ("path", "record"),
    [
        ("r1.txt", "r1"),
        ("r10.txt", "r10"),
        ("r1_AV.wav", "r1"),
        ("r1_b.wav", "r1_b"),
        ("site/r1-x/signal.dat", "r1"),
        ("r1/r10.txt", "r10"),
        ("r10/r11.txt", "r11"),
        ("r100.txt", None),
        ("xr1.txt", None),
    ],
)
def test_a_file_belongs_to_the_longest_name_that_it_starts_with(path, record):
    assert paths.owner(path, {"r1", "r10", "r11", "r1_b"}) == record


@pytest.mark.parametrize(
    ("pattern", "names"),
    [
        ("*.txt", ["a"]),
        ("*/", ["b.1", "c"]),
        ("*/*.txt", ["b"]),
        ("**/*.txt", ["a", "b", "e"]),
        ("c/*.nii.gz", ["f_1_0000"]),
        ("c/{record}_0000.nii.gz", ["f_1"]),
        ("{record}/*/e.txt", ["c"]),
        ("{record}.1/{record}.txt", ["b"]),
        ("[ab].txt", ["a"]),
    ],
)
def test_records_are_files_or_folders_or_a_part_of_their_names(pattern, names):
    files = ["a.TXT", "b.1/b.txt", "b.1/x.dat", "c/d/e.txt", "c/f_1_0000.nii.gz"]
    assert sorted({name for _, name, _ in paths.record_matches(pattern, files)}) == names


def test_a_numbered_file_stays_with_its_folder_unless_the_folders_are_shards():
    slices, shards = ["01/01.png", "05/01.png", "05/10.png", "10/01.png"], ["01/01.wav", "01/05.wav"]
    assert list(paths.owners(slices, {"01", "05", "10"}).values()) == ["01", "05", "05", "10"]
    assert list(paths.owners(shards, {"01", "05"}).values()) == ["01", "05"]


def test_only_documents_and_lists_are_paperwork():
    names = ["LICENSE.txt", "a/README", "RECORDS", "SHA256SUMS.txt", "license_plate_1.png", "records.csv"]
    assert list(map(paths.is_paperwork, names)) == [True] * 4 + [False] * 2
