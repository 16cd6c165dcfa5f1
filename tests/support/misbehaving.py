"""The entries under `misbehaving_entries/OUTCOME/`, and the check that each gets that outcome."""

from dataclasses import replace
from pathlib import Path

from tests.support.sandboxes import SMALL

FOLDER = Path(__file__).with_name("misbehaving_entries")
ENTRIES = sorted(f"{entry.parent.name}/{entry.name}" for entry in FOLDER.glob("*/*"))
LIMITS = {"cpu_limit": replace(SMALL, cpu_seconds=0.4), "time_limit": replace(SMALL, wall_seconds=0.4)}


def check(runner, prepared, entry):
    outcome, name = entry.split("/")
    execution = runner.run(prepared, name, limits=LIMITS.get(outcome, SMALL))

    assert execution.outcome == outcome, execution
    assert len(execution.log.encode()) <= SMALL.log_bytes
    if outcome == "ok":
        assert (runner.output.read_text(), execution.detail) == ("0.5\n", None)
    else:
        assert execution.detail
        assert not runner.output.exists()
    assert not list(runner.folder.glob("*.part"))
    assert runner.sandbox.reap(lambda owner: False) == 0
