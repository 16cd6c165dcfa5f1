import pytest
import wfdb

from snoozeboard_scoring.errors import InvalidData
from snoozeboard_scoring.labels.records import Header, find_records, read_header
from tests.support.record_files import write_header


def test_records_are_found_in_their_own_folders_and_flat(tmp_path):
    write_header(tmp_path / "b", "b", 10)
    write_header(tmp_path, "a", 10)
    write_header(tmp_path, "._a", 10)
    (tmp_path / "notes").mkdir()
    assert list(find_records(tmp_path).items()) == [("a", tmp_path), ("b", tmp_path / "b")]


def test_a_name_found_twice_is_refused(tmp_path):
    write_header(tmp_path / "a", "a", 10)
    write_header(tmp_path, "a", 10)
    with pytest.raises(InvalidData, match="Record a is in both"):
        find_records(tmp_path)


def test_a_missing_folder_or_header_is_named(tmp_path):
    with pytest.raises(InvalidData, match="absent is not a folder"):
        find_records(tmp_path / "absent")
    with pytest.raises(InvalidData, match=r"a\.hea is missing"):
        read_header(tmp_path, "a")


@pytest.mark.parametrize("folder", ["plain", "data [2018]", "a::b", "what?*", "é 队"])
def test_a_folders_name_is_never_taken_for_a_url_or_pattern(tmp_path, folder):
    write_header(tmp_path / folder, "a", 10)
    assert read_header(tmp_path / folder, "a") == Header("a", 10, 100.0, {"a.dat": 20})


def test_a_signal_files_least_size_follows_from_its_formats(tmp_path):
    text = "a 5 360 101\na.dat 212\na.dat 212\nb.dat 16x2+8\nc.dat 516\n~ 0\n"
    (tmp_path / "a.hea").write_text(text, encoding="utf-16")
    assert read_header(tmp_path, "a").signal_files == {"a.dat": 303, "b.dat": 412, "c.dat": 0}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no record line"),
        ("<html>\n", "not a WFDB header"),
        ("a 1 100\na.dat 16\n", "no number of samples"),
        ("a 1 100 3,137,000\na.dat 16\n", '"3,137,000" as its number of samples'),
        ("# note\na 1 -100 5\na.dat 16\n", '"-100" as its sampling frequency'),
        ("a 1 100,5 5\na.dat 16\n", '"100,5" as its sampling frequency'),
        ("a 1 100 3 137 000\na.dat 16\n", '"137" as its start time'),
        ("a 1 0 5\na.dat 16\n", "no sampling frequency"),
        ("a 1 100 5\n../a.dat 16\n", "not a signal's file name and format"),
        ("a 1 100 5\nrecord.hea 16\n", "not a signal's file name and format"),
        ("a 1 100 5\na.dat\n", "not a signal's file name and format"),
        ("a 2 100 5\na.dat 16\n", "declares 2 signals but describes 1"),
        ("a/2 1 100 10\nb 5\nc 5\n", "multi-segment"),
    ],
)
def test_a_bad_header_is_refused_with_its_cause(tmp_path, text, cause):
    (tmp_path / "a.hea").write_text(text)
    with pytest.raises(InvalidData, match=cause):
        read_header(tmp_path, "a")


def test_a_real_2018_header_implies_its_mat_files_size(real_data):
    header = read_header(real_data / "challenge-2018/training/tr03-0005", "tr03-0005")
    assert header == Header("tr03-0005", 5_147_000, 200.0, {"tr03-0005.mat": 24 + 13 * 2 * 5_147_000})


def as_wfdb_reads(path):
    record = wfdb.rdheader(str(path.with_suffix("")))
    return record.sig_len, record.fs, set(record.file_name or [])


def as_we_read(path):
    header = read_header(path.parent, path.stem)
    return header.samples, header.frequency, set(header.signal_files)


@pytest.mark.parametrize(
    "text",
    [
        "a 0 250 10\n",
        "# first\n\n  a\t1 128/1000(5.5)  777 22:30:00.5 01/02/2003\r\nb-1.dat 16:3 200(0)/mV\n",
        "a 2 62.5 9 0:0:0\na.dat 212x4:1+512\n# between\nb 80\n#last",
        "a 1 .5 9 30\na.dat 16\n",
        "a 1 500 7500 05-May-2020 09:49:17\na.mat 16+24 1000/mV 16 0 28 -1716 0 I\n#Age: 74\n",
        "a 1 300 9000 05:05:15 1/05/2000 \na.mat 16+24 1000/mV 16 0 -127 0 0 ECG \n",
        "a 1 300 9000 unknown\na.dat 16\n",
    ],
)
def test_each_form_of_header_is_read_as_wfdb_reads_it(tmp_path, text):
    (tmp_path / "a.hea").write_text(text)
    assert as_we_read(tmp_path / "a.hea") == as_wfdb_reads(tmp_path / "a.hea")


def test_a_length_that_is_left_out_follows_from_the_signal_file_as_in_wfdb(tmp_path):
    (tmp_path / "a.hea").write_text("a 2 100\na.dat 212+6\na.dat 212\n")
    (tmp_path / "a.dat").write_bytes(bytes(6 + 3 * 70))
    assert read_header(tmp_path, "a").samples == wfdb.rdrecord(str(tmp_path / "a")).sig_len == 70


def test_real_headers_are_read_as_wfdb_reads_them(real_data):
    paths = sorted(real_data.rglob("*.hea"))
    assert len(paths) > 70
    assert list(map(as_we_read, paths)) == list(map(as_wfdb_reads, paths))
