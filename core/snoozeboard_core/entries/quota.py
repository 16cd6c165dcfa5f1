"""How many entries a team may send, and how often. Call these inside the write that adds the entry."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import ColumnElement, and_, func, or_, select
from sqlalchemy.orm import Session

from snoozeboard_core.challenge_file import ChallengeFile, Phase
from snoozeboard_core.errors import Refused, TooSoon
from snoozeboard_core.tables import UNDER_WAY, Challenge, Entry, Grant, Status, Team
from snoozeboard_core.text import counted, moment
from snoozeboard_sandbox.limits import duration

_HOUR, _DAY = timedelta(hours=1), timedelta(days=1)
_ENTRIES_PER_HOUR = 30
_REPEATS = 3  # how many times that many answer files are taken, if the rest are repeats

# An entry under way holds its place, or simultaneous uploads could outrun the quota. A failed one
# gives it back if it saw no hidden record, or was failed by the platform in a way that it cannot cause.
_HOLDING = (*UNDER_WAY, Status.SCORED)
_CANCELLED_LATE = and_(Entry.status == Status.CANCELLED, Entry.saw_hidden)
COUNTS = and_(~Entry.dry_run, or_(Entry.status.in_(_HOLDING), _CANCELLED_LATE, Entry.holds_place))


def counting(db: Session, among: Iterable[Entry]) -> set[int]:
    """Return the ids of the entries that count towards their teams' quotas."""
    return set(db.scalars(select(Entry.id).where(Entry.id.in_([entry.id for entry in among]), COUNTS)))


def _by_phase(
    db: Session, table: type[Entry | Grant], *where: ColumnElement[bool]
) -> Counter[tuple[int, str]]:
    query = select(table.challenge_id, table.phase, func.count()).where(*where)
    found = db.execute(query.group_by(table.challenge_id, table.phase))
    return Counter({(challenge_id, phase): count for challenge_id, phase, count in found})


def entries_left_in(db: Session, phases: Mapping[int, Phase], *, team: Team) -> dict[int, int | None]:
    """Map each challenge's id to the team's entries left in the given phase, or None for no quota."""
    granted = _by_phase(db, Grant, Grant.team_id == team.id)
    granted.subtract(_by_phase(db, Entry, Entry.team_id == team.id, COUNTS))
    return {
        key: None
        if phase.entries_per_team is None
        else max(0, phase.entries_per_team + granted[key, phase.name])
        for key, phase in phases.items()
    }


def entries_left(db: Session, *, challenge: Challenge, team: Team, phase: Phase) -> int | None:
    return entries_left_in(db, {challenge.id: phase}, team=team)[challenge.id]


@dataclass(frozen=True, order=True)
class Wait:
    until: datetime
    reason: str


@dataclass(frozen=True)
class Pace:
    """A pace is what the limits on time leave a team in a phase."""

    wait: Wait | None  # the longest, if any of them holds now
    left_today: int | None  # None where the phase has no daily limit


def _limit(times: Iterable[datetime], most: int, window: timedelta, reason: str) -> list[Wait]:
    """Return the wait until the `most`th latest time has left the window, if there are that many."""
    return [Wait(time + window, reason) for time in sorted(times, reverse=True)[most - 1 : most]]


def _reached(most: int, period: str) -> str:
    return f"Your team has reached the limit of {counted(most, 'entry', 'entries')} {period}."


def entries_per_hour(file: ChallengeFile, phase: Phase) -> int | None:
    """Return the hourly limit. A phase with a quota or a daily limit has none, unless the rules set one."""
    usual = max(_ENTRIES_PER_HOUR, file.rules.free_uploads_per_hour)
    unlimited = phase.entries_per_team is None and phase.entries_per_day is None
    return file.rules.entries_per_hour or (usual if unlimited else None)


def _pace(file: ChallengeFile, phase: Phase, sent: Sequence[Any], now: datetime) -> Pace:
    """Return a team's pace, given its recent entries that count, oldest first."""
    times, waits, left = [each.submitted_at for each in sent], [], None
    if phase.wait_seconds:
        reason = f"A team must wait {duration(phase.wait_seconds)} between entries."
        waits += _limit(times, 1, timedelta(seconds=phase.wait_seconds), reason)
    if most := phase.entries_per_day:
        today = [each.submitted_at for each in sent if each.phase == phase.name]
        today = [time for time in today if time > now - _DAY]
        waits += _limit(today, most, _DAY, _reached(most, "in 24 hours"))
        left = max(0, most - len(today))
    if most := entries_per_hour(file, phase):
        if not file.plan.runs_code:  # the same file again tells its team nothing new
            distinct = {each.archive_digest: each.submitted_at for each in sent}
            waits += _limit(distinct.values(), most, _HOUR, _reached(most, "per hour"))
            most *= _REPEATS
        waits += _limit(times, most, _HOUR, _reached(most, "per hour"))
    return Pace(max((each for each in waits if each.until > now), default=None), left)


def paces(db: Session, phases: Mapping[Challenge, Phase], *, team: Team, now: datetime) -> dict[int, Pace]:
    """Map each challenge's id to the team's pace in the given phase."""
    longest = max([_DAY, *(timedelta(seconds=phase.wait_seconds) for phase in phases.values())])
    query = select(Entry.challenge_id, Entry.phase, Entry.submitted_at, Entry.archive_digest)
    query = query.where(Entry.team_id == team.id, COUNTS, Entry.submitted_at > now - longest)
    sent = defaultdict(list)
    for each in db.execute(query.order_by(Entry.submitted_at)):
        sent[each.challenge_id].append(each)
    return {each.id: _pace(each.file, phase, sent[each.id], now) for each, phase in phases.items()}


def _free_upload_waits(
    db: Session, challenge: Challenge, team: Team, dry_run: bool, now: datetime
) -> list[Wait]:
    # Dry runs have a budget apart from other uploads, so that they cannot crowd out a real entry.
    most = challenge.file.rules.free_uploads_per_hour
    free = select(Entry.submitted_at).where(Entry.challenge_id == challenge.id, Entry.team_id == team.id)
    free = free.where(
        Entry.dry_run == dry_run, Entry.status != Status.SCORED, Entry.submitted_at > now - _HOUR
    )
    what = "dry runs" if dry_run else "entries that got no score"
    reason = f"Your team has reached the limit of {most} {what} per hour. `snoozeboard check` has no limit."
    return _limit(db.scalars(free), most, _HOUR, reason)


def check(
    db: Session, *, challenge: Challenge, team: Team, phase: Phase, dry_run: bool, now: datetime
) -> None:
    """Raise unless the team may send one more upload now."""
    if not dry_run and entries_left(db, challenge=challenge, team=team, phase=phase) == 0:
        granted = _by_phase(db, Grant, Grant.team_id == team.id)[challenge.id, phase.name]
        allowed = (phase.entries_per_team or 0) + granted
        used = {1: "its one entry", 2: "both entries"}.get(allowed, f"all {allowed} entries")
        reason = (
            f"Your team has used {used} of the {phase.name} phase."
            if allowed
            else f"The {phase.name} phase does not accept entries."
        )
        raise Refused(f"{reason} You can still send dry runs.")
    waits = _free_upload_waits(db, challenge, team, dry_run, now)
    if not dry_run and (wait := paces(db, {challenge: phase}, team=team, now=now)[challenge.id].wait):
        waits.append(wait)
    if wait := max(waits, default=None):
        seconds = math.ceil((wait.until - now).total_seconds())
        until = moment(now + timedelta(seconds=seconds))
        raise TooSoon(f"{wait.reason} Try again after {until}.", seconds=seconds)
