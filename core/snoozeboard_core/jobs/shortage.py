"""Runs that no live worker can take. They wait, for however long, and the organisers are told why."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import timedelta

from sqlalchemy.orm import Session

from snoozeboard_core.accounts.throttle import Limit
from snoozeboard_core.errors import TooSoon
from snoozeboard_core.installation import Installation
from snoozeboard_core.jobs import queue, scheduling
from snoozeboard_core.jobs.capacity import room_of
from snoozeboard_core.jobs.scheduling import WaitingRun
from snoozeboard_core.mail import notices
from snoozeboard_core.storage import challenges
from snoozeboard_core.tables import Job, JobState, Worker
from snoozeboard_core.text import counted

_PENDING = Job.state == JobState.PENDING
_SUBJECT = "[Snoozeboard] Entries are waiting, and no worker can take them"
_NOTICES = Limit("notices of a shortage", 1, timedelta(hours=6))


def _reason(turn: WaitingRun, workers: Sequence[Worker]) -> str:
    if turn.awaits:
        return challenges.load_wanted(turn.awaits)
    need = turn.need
    if need.gpus > (most := max(room_of(worker).gpus for worker in workers)):
        found = f"no worker has more than {most}" if most else "no worker has one"
        return (
            f"A job needs {counted(need.gpus, 'GPU')}, and {found}. Start a worker that lists its GPUs in "
            "SNOOZEBOARD_WORKER_GPUS, or lower gpus in the challenge file."
        )
    if not (rooms := [room_of(worker) for worker in workers if worker.takes(turn.queue)]):
        sandbox = turn.queue.removesuffix("-gpu")
        flag = f"--sandbox {sandbox} and " if sandbox in ("docker", "local") else ""
        gpus = "SNOOZEBOARD_WORKER_GPUS, " if need.gpus else ""
        return f'No worker takes jobs from the queue "{turn.queue}". Start one with {gpus}{flag}no --queues.'
    nearest = max(
        rooms, key=lambda room: (room.gpus >= need.gpus, room.cpus >= need.cpus, room.memory, room.disk)
    )
    remedy = "Free some disk, lower the limits, or add a larger worker."
    return f"No worker has enough resources for {need}. The largest has {nearest}. {remedy}"


def reasons(db: Session, workers: Sequence[Worker]) -> dict[int, str]:
    """Return why each run waits, by its id. If no worker is alive, the queue's page says so itself."""
    waiting = (turn for turn in scheduling.in_order(db, _PENDING) if workers or turn.awaits)
    return {turn.run_id: _reason(turn, workers) for turn in waiting if not any(map(turn.suits, workers))}


def tell_organisers(installation: Installation) -> None:
    with installation.read() as db:
        found = reasons(db, queue.live_workers(db))
    if found:
        with installation.write() as db, suppress(TooSoon):
            _NOTICES.spend(db, "organisers")
            lines = found[min(found)], "The entries will then continue automatically."
            notices.post_to_organisers(db, _SUBJECT, *lines, notices.url(db, "/manage"))
