"""Real `snoozeboard` processes on a world's database and store, and what they leave behind."""

import itertools
import os
import re
import signal
import subprocess
import sys
from contextlib import suppress

import psutil
from sqlalchemy import select

from snoozeboard_core.tables import Job, Result, Run, Step
from snoozeboard_sandbox.docker.engine import INSTALLATION_LABEL
from tests.support.world import SLOWDOWN, ok, wait_for

QUICK = {"lease_seconds": 4, "sweep_seconds": 0.25, "retry_seconds": 0, "slots": 1, "worker_cpus": 8}


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Command(subprocess.Popen):
    """In a process group of its own, as a shell would start it."""

    def __init__(self, arguments, environment, log):
        self._log = log
        with log.open("wb") as output:
            super().__init__(
                [
                    sys.executable,
                    "-m",
                    *(arguments if arguments[0] == "celery" else ["snoozeboard_cli", *arguments]),
                ],
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )

    @property
    def log(self):
        return self._log.read_text()

    def said(self, pattern):
        def found():
            ended, match = self.poll() is not None, re.search(pattern, self.log)
            assert match or not ended, self.log
            return match

        return wait_for(found)

    @property
    def address(self):
        return self.said(r"Snoozeboard is at (\S+),")[1]

    def family(self):
        return psutil.Process(self.pid).children(recursive=True)

    def stop(self, number=signal.SIGTERM):
        """The exit status."""
        self.send_signal(number)
        self.send_signal(signal.SIGCONT)
        return self.wait(120 * SLOWDOWN)


class Cluster:
    def __init__(self, world, *, engine=None):
        self.world, self.engine, self.commands = world, engine, []
        self.installation = world.installation
        self._label = {"label": f"{INSTALLATION_LABEL}={self.installation.id}"}
        self._numbers = itertools.count(1)

    def start(self, *arguments, environment=None, **changes):
        """`changes` are settings."""
        own = self.installation.settings
        settings = {
            "home": own.home,
            "sandbox": own.sandbox,
            "database_url": own.database,
            "broker_url": own.broker_url and own.broker,
            "store_url": own.store_url,
            **QUICK,
            **changes,
        }
        variables = {name: value for name, value in os.environ.items() if not name.startswith("SNOOZEBOARD_")}
        variables |= {
            f"SNOOZEBOARD_{name.upper()}": str(value) for name, value in settings.items() if value is not None
        }
        log = self.world.folder / f"{arguments[0]}-{next(self._numbers)}.log"
        self.commands.append(Command(arguments, variables | (environment or {}), log))
        return self.commands[-1]

    def worker(self, **changes):
        return self.start("worker", **changes)

    def celery(self, *arguments, **changes):
        return self.start("celery", "--app", "snoozeboard_worker.app", *arguments, **changes)

    def serve(self, *flags, **changes):
        return self.start("serve", "--port", "0", *flags, **changes)

    def pause(self, *commands):
        """Between two of their writes, since a paused writer holds up all others."""
        with self.installation.write():
            for command in commands:
                command.send_signal(signal.SIGSTOP)
            wait_for(
                lambda: all(psutil.Process(each.pid).status() == psutil.STATUS_STOPPED for each in commands)
            )

    def wait_for(self, condition):
        """Fails at once if a command has failed."""

        def holds():
            for command in self.commands:
                assert (command.poll() or 0) <= 0, command.log
            return condition()

        return wait_for(holds)

    def rows(self, query):
        with self.installation.read() as db:
            return db.scalars(query).all()

    def jobs(self, entry_id):
        """The entry's jobs on hidden records, by record."""
        query = select(Job).join(Run).where(Run.entry_id == entry_id, Job.step == Step.RUN)
        return {job.record: job for job in self.rows(query)}

    def results(self, entry_id):
        return self.rows(select(Result).join(Run).where(Run.entry_id == entry_id).order_by(Result.id))

    def queue(self):
        return ok(self.world.organiser.get("/queue"))

    def containers(self):
        return self.engine.api.containers(all=True, filters=self._label) if self.engine else []

    def leftovers(self):
        """The containers, volumes, folders and sandboxed processes of attempts."""
        home = self.installation.settings.home
        volumes = (self.engine.api.volumes(filters=self._label)["Volumes"] or []) if self.engine else []
        return [
            *(f"container {each['Id']}" for each in self.containers()),
            *(f"volume {each['Name']}" for each in volumes),
            *map(str, [*home.glob("scratch/job-*"), *home.glob("local/*/runs/*")]),
            *(
                f"process {each.pid}"
                for each in psutil.process_iter(["cwd"])
                if (each.info["cwd"] or "").startswith(f"{home}/local/")
            ),
        ]

    def close(self):
        for command in self.commands:
            if command.poll() is None:
                family = command.family()
                command.kill()
                command.wait()
                for process in family:
                    with suppress(psutil.NoSuchProcess):
                        process.kill()

        def reaped():
            self.world.sandbox.reap(lambda owner: False)
            return not self.containers()

        wait_for(reaped)
