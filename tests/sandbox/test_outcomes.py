"""Every entry under `misbehaving_entries/OUTCOME/` gets that outcome, and leaves nothing behind."""

import shutil

import pytest

from snoozeboard_sandbox.contract import Outcome
from tests.support.misbehaving import ENTRIES, FOLDER, check

pytestmark = pytest.mark.slow


# The others would harm a host that does not isolate them, or need Docker to be caught.
HARMLESS = [
    "ok/floods-its-log",
    "ok/leaves-a-daemon",
    "ok/locks-its-files",
    "ok/reads-its-input",
    "crashed/exits-after-writing",
    "crashed/segfaults",
    "no_output/vector-from-setup",
    "no_output/writes-elsewhere",
    "invalid_output/folder",
    "invalid_output/link",
    "invalid_output/pipe",
    "invalid_output/too-large",
    "cpu_limit/orphans-spin",
    "time_limit/sleeps",
    "memory_limit/allocates",
    "disk_limit/home",
    "disk_limit/locked-and-backdated",
    "disk_limit/many-empty-files",
    "disk_limit/sparse-vector",
    "disk_limit/temporary",
]


@pytest.fixture(scope="module")
def prepared_together():
    """The entries as one, chosen by the record's name, because preparing each would take minutes."""
    prepared = {}

    def prepare(runner):
        if runner not in prepared:
            source = runner.entry(
                {
                    "next.sh": 'source entries/*/"$1"/next.sh',
                    "setup.sh": 'for script in entries/*/*/setup.sh; do bash "$script"; done',
                }
            )
            shutil.copytree(FOLDER, source / "entries")
            prepared[runner] = runner.prepare(source)
        return prepared[runner]

    return prepare


def test_every_outcome_has_an_entry():
    assert {entry.split("/")[0] for entry in ENTRIES} == set(Outcome)


@pytest.mark.parametrize("entry", ENTRIES)
def test_entry_gets_the_outcome_it_is_filed_under(docker_runner, prepared_together, entry):
    check(docker_runner, prepared_together(docker_runner), entry)


@pytest.mark.parametrize("entry", HARMLESS)
def test_local_sandbox_gives_the_same_outcome(local_runner, prepared_together, entry):
    check(local_runner, prepared_together(local_runner), entry)
