"""An entry that waits inside a record until the test lets it go, so that a fault can be placed exactly."""

import uuid
from contextlib import suppress

import pytest
from docker.errors import APIError

from snoozeboard_sandbox.docker.engine import OWNER_LABEL
from tests.support import tiny

VALUES = tiny.outputs(0.3)


def assert_scored(entry):
    assert (entry["status"], entry["failed_records"]) == ("scored", 0), entry
    assert entry["provisional"]["score"] == pytest.approx(tiny.expected(VALUES, tiny.PROVISIONAL), abs=1e-12)


class Held:
    """A scored entry of its own team, but for the records that match the shell pattern `at`."""

    def __init__(self, cluster, *, at="hid1", team="Owls"):
        self._cluster, self.team = cluster, cluster.world.team(team)
        self._gate = "/tmp" if cluster.engine else cluster.world.folder / uuid.uuid4().hex
        script = f"""case $1 in {at})
            mkdir -p {self._gate}; echo $1 >> {self._gate}/arrived
            until [ -e {self._gate}/open ]; do sleep 0.05; done
        esac"""
        self.id = self.team.submit(tiny.entry(VALUES, before=script))

    @property
    def job(self):
        return self._cluster.jobs(self.id).get("hid1")

    def arrivals(self):
        """The records begun so far, in the local sandbox."""
        with suppress(FileNotFoundError):
            return (self._gate / "arrived").read_text().split()
        return []

    def _in_container(self, *command):
        """The container of the present attempt at hid1, if the command succeeds there."""
        job = self.job
        for each in self._cluster.containers() if job else []:
            if each["Labels"][OWNER_LABEL] == f"{job.id}-{job.attempt}":
                with suppress(APIError):  # it has yet to start
                    if self._cluster.engine.containers.get(each["Id"]).exec_run(command).exit_code == 0:
                        return each["Id"]
        return None

    def wait(self, times=1):
        """Until the script has begun for the `times`th time. In Docker, returns its container."""
        if not self._cluster.engine:
            return self._cluster.wait_for(lambda: len(self.arrivals()) >= times)
        self._cluster.wait_for(lambda: self.job and self.job.attempt >= times)
        return self._cluster.wait_for(lambda: self._in_container("test", "-e", "/tmp/arrived"))

    def release(self):
        if not self._cluster.engine:
            self._gate.mkdir(exist_ok=True)
            (self._gate / "open").touch()
            return

        def done():
            self._in_container("sh", "-c", "test -e /tmp/arrived && touch /tmp/open")
            return self.job and self.job.state == "done"

        self._cluster.wait_for(done)

    def finish(self):
        """Let it go, and check that it gets the right score from one result for each record."""
        self.release()
        assert_scored(self.team.ended(self.id))
        assert sorted(each.record for each in self._cluster.results(self.id)) == ["hid1", "hid2", "pub1"]
