"""What loading accepts, an entry can read, and a fault in the organisers' data costs a team nothing."""

import re
import shutil

import pytest

from snoozeboard_core.challenges import loading, reader
from snoozeboard_core.errors import Problems
from tests.support import programs, tiny
from tests.support.programs import put
from tests.support.world import ok

GOOD = tiny.outputs(0.3)


@pytest.fixture
def data(tmp_path, tiny_data):
    return shutil.copytree(tiny_data, tmp_path / "data")


def survey(data, *changes):
    text = tiny.challenge_text(data)
    for old, new in changes:
        text = text.replace(old, new)
    return reader.survey(put(data, {"challenge.toml": text}) / "challenge.toml")[1]


def edit(path, old, new, encoding="utf-8"):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new), encoding=encoding)


@pytest.mark.parametrize(
    ("old", "new", "encoding", "cause"),
    [
        ("hid1.mat", "patient7.mat", "utf-8", "names the signal file patient7.mat"),
        ("hid1.mat", "HID1.MAT", "utf-8", "names the signal file HID1.MAT"),
        ("hid1.mat", "hid2.mat", "utf-8", "names the signal file hid2.mat"),
        ("hid1.mat", "hid1.dat", "utf-8", "names the signal file hid1.dat"),
        ("16+24", "17+24", "utf-8", "signals that wfdb cannot read"),
        ("16+24", "516", "utf-8", "signals that wfdb cannot read"),
        ("", "", "utf-16", "wfdb would misread"),
        (" 200 ", " 200\xa0", "cp1252", "wfdb would misread"),
    ],
)
def test_record_that_an_entry_could_not_read_is_refused(data, old, new, encoding, cause):
    edit(data / "hidden/hid1.hea", old, new, encoding)
    with pytest.raises(Problems) as raised:
        survey(data)
    (problem,) = raised.value.problems
    assert "hid1.hea" in problem
    assert cause in problem


def test_header_that_wfdb_reads_is_accepted_without_a_warning(data):
    edit(data / "hidden/hid1.hea", " 1000\n", " 1000 05-May-2020 09:49:17\n")
    edit(data / "hidden/hid2.hea", "\n", "\r\n# Zoë\r\n", "utf-8-sig")
    assert survey(data).warnings == []


def test_signals_may_be_kept_from_entries(data):
    put(data, {path.with_suffix(".qrs"): b"\0\0" for path in data.glob("*/*.hea")})
    assert len(survey(data, ("dry_run = 1", 'inputs = [".hea", ".qrs"]')).records) == 5


def test_hidden_records_that_the_dry_run_does_not_prepare_for_are_named(data):
    edit(data / "hidden/hid1.hea", " 200 ", " 256 ")
    edit(data / "hidden/hid2.hea", "SaO2", "SpO2")
    rate, signals, output = survey(data, ('output = "16MiB"', 'output = "4KiB"')).warnings
    assert re.search(r"a different sampling frequency .*: hid1\.", rate)
    assert re.search(r"other signals .*: hid2\.", signals)
    assert "exceed the output limit" in output


def test_one_fault_in_many_records_gives_the_first_few_and_a_count():
    missing = [f"/my data/te{n:03}/te{n:03}.mat is missing." for n in range(994)]
    others = ["/my data/te9/te9.hea is missing.", "data.dry_run: no such record."]
    assert str(Problems("The file", [*missing, *others])).splitlines() == [
        "The file has 996 problems:",
        *(f"  - {line}" for line in missing[:3]),
        "    There are 991 more like this.",
        *(f"  - {line}" for line in others),
    ]
    assert all(line in str(Problems("The file", missing[:5])) for line in missing[:5])
    unlike = str(Problems("The file", ["x" * n for n in range(1, 101)])).splitlines()
    assert (len(unlike), unlike[-1]) == (42, "  - There are 60 other problems.")


def test_later_deadline_after_finalising_is_said_to_have_no_effect(world):
    phase = '[[phases]]\nname = "main"\nopens = 2020-01-01T00:00:00Z\ncloses = {}-01-01T00:00:00Z'

    def says_so(year):
        return any("has no effect" in each for each in world.load(phase.format(year)).warnings)

    assert not any(map(says_so, (2100, 2101)))
    ok(world.organiser.post("/challenges/tiny/finalise"))
    assert [says_so(2101), says_so(2102)] == [False, True]


def with_headers(folder):
    path = programs.write(folder, ('".txt", ".bin"]', '".txt", ".bin", ".hea"]'))
    for file in folder.glob("*/*.bin"):
        file.with_suffix(".hea").write_text(f"{file.stem} 1 100 30\n{file.name} 16\n")
    return path


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("hid1 1 100 30\npatient7.bin 16", "hid1.hea names the signal file patient7.bin"),
        ("hid1 1 100 30\nhid2.bin 16", "hid1.hea names the signal file hid2.bin"),
        ("hid1 1 100 300\nhid1.bin 16", "hid1.bin is truncated"),
    ],
)
def test_program_challenge_with_a_header_that_does_not_fit_its_signals_is_refused(tmp_path, header, cause):
    path = with_headers(tmp_path)
    withheld = "hid2 2 100 30\nhid2.bin 16\nhid2.dat 16"  # entries get no .dat file at all
    put(tmp_path, {"hidden/hid2.hea": withheld})
    assert reader.survey(path)[1].warnings == []
    put(tmp_path, {"hidden/hid1.hea": header})
    with pytest.raises(Problems, match=cause):
        reader.survey(path)


def test_program_challenge_names_hidden_files_that_are_unlike_the_dry_runs(tmp_path):
    path = programs.write(tmp_path, ('".txt", ".bin"]', '".txt", ".bin", ".csv"]\ncolumns = ["HR", "Temp"]'))
    put(tmp_path, {file.with_suffix(".csv"): "HR,Temp,Label\n1,2,3\n" for file in tmp_path.glob("*/*.bin")})
    odd = {"hid1.csv": "HR;Temp;Label\n1;2;3\n", "hid2.csv": "HR,Label\n1,3\n", "hid3.bin": ""}
    put(tmp_path / "hidden", odd | {"hid4.csv": "HR,Temp\n1,2°\n".encode("cp1252")})
    (tmp_path / "hidden/hid5.bin").unlink()
    found = [each for each in reader.survey(path)[1].warnings if each.startswith("Unlike")]
    expected = [
        ".bin file of hid3, hid5 is missing or empty",
        "hid1.csv separated by ';'",
        "hid2.csv with different columns",
        "hid4.csv in WINDOWS-1252",
    ]
    assert [part for part, warning in zip(expected, found, strict=True) if part not in warning] == []


def entries_left(team):
    return ok(team.get("/challenges/tiny"))["team"]["entries_left"]


@pytest.mark.slow
def test_corrected_inputs_are_run_again_alone_and_a_published_board_says_so(each_world, data):
    world, signals = each_world, data / "hidden/hid2.mat"
    world.data, whole = data, signals.read_bytes()
    signals.write_bytes(whole + b"damaged")
    world.load()
    owls = world.team("Owls")
    entry = owls.submit(tiny.entry(GOOD, before="grep -q damaged $1.mat && exit 1", files=tiny.vectors(GOOD)))
    world.work()
    world.finish()
    without = {name: values for name, values in GOOD.items() if name != "hid2"}
    assert owls.entry(entry)["final"]["score"] == pytest.approx(tiny.expected(without, tiny.HIDDEN))

    signals.write_bytes(whole)
    with pytest.raises(Problems, match="add --correct-inputs"):
        world.load()
    assert (
        loading.load(world.installation, world.folder / "challenge.toml", correct_inputs=True).rescoring == 2
    )
    assert [claim.record for claim in world.work() if claim.record] == ["hid2"]
    for board, names in (("provisional", tiny.PROVISIONAL), ("final", tiny.HIDDEN)):
        assert owls.entry(entry)[board]["score"] == pytest.approx(tiny.expected(GOOD, names))
    assert not ok(owls.get(f"/entries/{entry}/reproducibility"))["authors"]["differs"]
    shown = str(world.stranger.board("final"))
    assert "Hidden records were corrected" in shown
    assert "hid2" not in shown


@pytest.mark.slow
@pytest.mark.parametrize("changes", [[], [programs.PER_RECORD]], ids=["set", "record"])
def test_entry_that_faulty_data_left_without_a_score_gets_one_at_no_cost(world, changes):
    folder = world.folder / "program"
    path = programs.write(folder, programs.NO_FALLBACK, *changes)
    edit(folder / "hidden/hid2.txt", "Value: 2", "Value: two words")
    loading.load(world.installation, path)
    owls = world.team("Owls")
    entry = owls.submit(programs.entry("value"))
    world.work()
    assert (owls.entry(entry)["status"], entries_left(owls)) == ("failed", 4)

    edit(folder / "hidden/hid2.txt", "Value: two words", "Value: 2")
    loading.load(world.installation, path, correct_inputs=True)
    assert [claim.record for claim in world.work() if claim.record] == [
        "hid2" if changes else "(provisional set)"
    ]
    assert owls.entry(entry)["provisional"]["score"] == programs.error(
        programs.value_of, programs.PROVISIONAL
    )
    assert entries_left(owls) == 4


@pytest.mark.slow
def test_correction_after_publication_names_the_entries_that_stay_without_a_score(world):
    path = programs.write(world.folder / "program", programs.NO_FALLBACK)
    edit(path.parent / "hidden/hid2.txt", "Value: 2", "Value: two words")
    loading.load(world.installation, path)
    world.team("Owls").submit(programs.entry("value"))
    world.work()
    world.finish()
    edit(path.parent / "hidden/hid2.txt", "Value: two words", "Value: 2")
    (warning,) = loading.load(world.installation, path, correct_inputs=True).warnings
    assert warning.endswith("are not retried: 1.")
