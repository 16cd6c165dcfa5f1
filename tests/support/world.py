"""A real server on loopback with a clock that the test sets, and a worker that moves only when told."""

import os
import threading
import time
import uuid
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta

import httpx
from sqlalchemy import select

from snoozeboard_cli.service.serving import api
from snoozeboard_core.accounts import accounts, passwords, tokens
from snoozeboard_core.challenges import loading
from snoozeboard_core.data.record_files import Inputs
from snoozeboard_core.installation import Installation
from snoozeboard_core.jobs import queue
from snoozeboard_core.jobs.attempt import Attempt
from snoozeboard_core.jobs.capacity import room_of
from snoozeboard_core.operations.sandboxes import open_sandbox
from snoozeboard_core.settings import Settings
from snoozeboard_core.tables import Mail, Worker
from snoozeboard_migrations import schema
from snoozeboard_worker import leftovers
from tests.support import tiny

SLOWDOWN = float(os.environ.get("SNOOZEBOARD_TEST_SLOWDOWN", "1"))


def wait_for(condition, seconds=180):
    """The condition's first true value."""
    deadline = time.monotonic() + seconds * SLOWDOWN
    while not (found := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.05 * SLOWDOWN)
    return found


def ok(reply):
    assert reply.is_success, f"{reply.status_code}: {reply.text}"
    return reply.json()


def refusal(reply, status):
    assert reply.status_code == status, f"{reply.status_code}: {reply.text}"
    return reply.json()["detail"]


class Clock:
    def __init__(self):
        self.time = datetime.now(UTC)

    def __call__(self):
        return self.time

    def set(self, text):
        self.time = datetime.fromisoformat(text)

    def advance(self, **amount):
        self.time += timedelta(**amount)


class Person(httpx.Client):
    """Paths are relative to /api/v1."""

    def __init__(self, address, token=None):
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        super().__init__(
            base_url=f"{address}/api/v1",
            headers=headers,
            timeout=120 * SLOWDOWN,
            trust_env=False,
            verify=False,
        )
        self.token = token

    def upload(self, archive, *, slug="tiny", dry_run=False, key="", baseline=None):
        """Each call is a new upload unless it repeats a `key`. With None, it sends no key."""
        headers = {} if key is None else {"Idempotency-Key": key or uuid.uuid4().hex}
        form = {"dry_run": "true"} if dry_run else {}
        form |= {"baseline": baseline} if baseline else {}
        return self.post(
            f"/challenges/{slug}/entries", files={"file": ("entry.zip", archive)}, data=form, headers=headers
        )

    def submit(self, archive, **options):
        reply = self.upload(archive, **options)
        assert reply.status_code == 202, reply.text
        return reply.json()["id"]

    def entry(self, entry_id):
        return ok(self.get(f"/entries/{entry_id}"))

    def ended(self, entry_id, seconds=180):
        wait_for(lambda: self.entry(entry_id)["status"] not in ("queued", "running"), seconds)
        return self.entry(entry_id)

    def ranking(self, board="provisional"):
        return [(row["rank"], row["entry_id"]) for row in self.board(board)["rows"]]

    def state(self, slug="tiny"):
        """Of this person's team in the challenge."""
        return ok(self.get(f"/challenges/{slug}"))["team"]

    def board(self, board="provisional", slug="tiny"):
        return ok(self.get(f"/challenges/{slug}/leaderboard", params={"board": board}))


class World:
    def __init__(self, stack, folder, data, settings):
        self.folder, self.data, self.clock, self._stack = folder, data, Clock(), stack
        settings = Settings(**{"home": folder / "home", "sandbox": "local", "retry_seconds": 0, **settings})
        self.installation = Installation(settings, clock=self.clock)
        stack.callback(self.installation.close)
        schema.upgrade(self.installation.database)
        self.sandbox = open_sandbox(settings, installation=self.installation.id)
        stack.callback(self.sandbox.prune, lambda key: False)
        self.inputs = Inputs(settings.data_map)
        self.address = stack.enter_context(api(self.installation))
        self.stranger = stack.enter_context(Person(self.address))
        self.organiser = self.person("organiser@example.org", organiser=True)

    def person(self, email, *, password=None, **role):
        hashed = password and passwords.hashed(password)
        with self.installation.write() as db:
            user = accounts.add_user(db, email=email, **role)
            user.password_hash, token = hashed, tokens.issue(db, user=user, name="test")
        return self._stack.enter_context(Person(self.address, token))

    def team(self, name):
        """A new member of the team, which is created if need be."""
        return self.person(f"{uuid.uuid4().hex[:8]}@example.org", team=name)

    def load(self, more="", *, text=None, draft=False, **options):
        path = self.folder / "challenge.toml"
        path.write_text(text or tiny.challenge_text(self.data, more=more, **options))
        return loading.load(self.installation, path, draft=draft)

    def claim(self, worker="test"):
        with self.installation.write() as db:
            room = {"cpus": 64, "memory": 1 << 40, "disk": 1 << 40}
            row = db.merge(
                Worker(id=worker, sandbox=self.sandbox.name, slots=1, alive_until=queue.lease_end(db), **room)
            )
            return queue.claim(db, worker=row, free=room_of(row))

    def attempt(self, claim):
        return Attempt(claim, installation=self.installation, sandbox=self.sandbox, inputs=self.inputs)

    def work(self, most=2000):
        """Do up to `most` jobs, one after another. Returns their claims."""
        done = []
        while len(done) < most and (claim := self.claim()):
            self.attempt(claim).run()
            done.append(claim)
        return done

    def acts(self, slug="tiny"):
        """The audit log, as (actor, action, subject)."""
        lines = ok(self.organiser.get(f"/challenges/{slug}/audit"))
        return [(each["actor"], each["action"], each["subject"]) for each in lines]

    def id_of(self, email):
        with self.installation.read() as db:
            return accounts.get_user(db, email).id

    def outbox(self):
        with self.installation.read() as db:
            return db.scalars(select(Mail).order_by(Mail.id)).all()

    def prune(self):
        leftovers.prune(self.installation, self.sandbox)

    def finish(self, slug="tiny"):
        """Finalise, do the final runs, and publish."""
        ok(self.organiser.post(f"/challenges/{slug}/finalise"))
        self.work()
        ok(self.organiser.post(f"/challenges/{slug}/publish"))


@contextmanager
def open_world(folder, data, **settings):
    with ExitStack() as stack:
        yield World(stack, folder, data, settings)


@contextmanager
def working(world):
    """Do the world's jobs in a thread until the block ends."""
    done = threading.Event()

    def work():
        while not done.wait(0.05):
            world.work()

    thread = threading.Thread(target=work)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
