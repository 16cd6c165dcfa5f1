import io
import zipfile

import numpy as np
import pytest

from snoozeboard_cli.demo import synthetic
from snoozeboard_core.tasks.starter import starter_files, starter_zip
from tests.support.example_entries import passed_check, run_plainly, score_of_a_constant, snoozeboard
from tests.support.labelled_records import write_record


@pytest.fixture(scope="module")
def starter(tmp_path_factory):
    folder = tmp_path_factory.mktemp("new")
    result = snoozeboard("new", folder / "my entry", home=folder / "home")
    assert f"Next: snoozeboard check '{folder}/my entry'" in result.stdout
    return folder / "my entry"


def test_the_archive_holds_what_the_command_writes(starter):
    with zipfile.ZipFile(io.BytesIO(starter_zip())) as archive:
        archived = {name: archive.read(name) for name in archive.namelist()}
    assert archived == starter_files() == {path.name: path.read_bytes() for path in starter.iterdir()}


def test_nothing_is_written_where_any_file_would_be_overwritten(tmp_path):
    (tmp_path / "next.sh").write_text("mine")
    result = snoozeboard("new", tmp_path, home=tmp_path / "home")
    assert result.returncode != 0
    assert "already has next.sh" in result.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_the_starter_needs_only_the_header(starter, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/night.hea").write_text("night 1 100 12345\nnight.dat 16 200 12 0 0 0 0 ECG\n")
    outputs = dict(run_plainly(starter, tmp_path / "data", tmp_path / "run", inputs=[".hea"]))
    assert len(outputs["night"]) == 12345


def test_the_starter_survives_flat_leads_in_a_short_record(starter, tmp_path):
    write_record(tmp_path / "data", "flat", labels=np.zeros(150))
    signals = tmp_path / "data/flat.mat"
    signals.write_bytes(signals.read_bytes()[:24] + bytes(150 * 13 * 2))
    outputs = dict(run_plainly(starter, tmp_path / "data", tmp_path / "run"))
    assert len(outputs["flat"]) == 150


@pytest.mark.usefixtures("engine", "runtime_image")
@pytest.mark.slow
def test_the_starter_passes_check_and_uses_the_signals(starter, tmp_path):
    synthetic.generate(tmp_path, public=2, hidden=1, seconds=1800)
    report = passed_check(starter, "--challenge", synthetic.write_challenge(tmp_path), home=tmp_path / "home")
    names = [record["name"] for record in report["records"]]
    assert report["auprc"] > score_of_a_constant(tmp_path / "training", names) + 0.05
