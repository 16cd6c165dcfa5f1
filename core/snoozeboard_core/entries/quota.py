"""How many entries a team may send, and how often. Call these inside the write that adds the entry."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta

from sqlalchemy import ColumnElement, and_, func, or_, select
from sqlalchemy.orm import Session

from snoozeboard_core.challenge_file import ChallengeFile, Phase
from snoozeboard_core.errors import Refused, TooSoon
from snoozeboard_core.tables import UNDER_WAY, Challenge, Entry, Grant, Status, Team
from snoozeboard_core.text import moment

_HOUR = timedelta(hours=1)
_ENTRIES_PER_HOUR = 30
_REPEATS = 3  # how many times that many answer files are taken, if the rest are repeats

# An entry under way holds its place, or simultaneous uploads could outrun the quota. A failed one
# gives it back if it saw no hidden record, or was failed by the platform in a way that it cannot cause.
_HOLDING = (*UNDER_WAY, Status.SCORED)
_CANCELLED_LATE = and_(Entry.status == Status.CANCELLED, Entry.saw_hidden)
COUNTS = and_(~Entry.dry_run, or_(Entry.status.in_(_HOLDING), _CANCELLED_LATE, Entry.holds_place))


def counting(db: Session, among: Iterable[Entry]) -> set[int]:
    """The ids of those that count towards their teams' quotas."""
    return set(db.scalars(select(Entry.id).where(Entry.id.in_([entry.id for entry in among]), COUNTS)))


def counts(db: Session, entry: Entry) -> bool:
    return bool(counting(db, [entry]))


def _of(challenge: Challenge, team: Team) -> ColumnElement[bool]:
    return and_(Entry.challenge_id == challenge.id, Entry.team_id == team.id)


def _by_phase(
    db: Session, table: type[Entry | Grant], *where: ColumnElement[bool]
) -> Counter[tuple[int, str]]:
    query = select(table.challenge_id, table.phase, func.count()).where(*where)
    found = db.execute(query.group_by(table.challenge_id, table.phase))
    return Counter({(challenge_id, phase): count for challenge_id, phase, count in found})


def allowance(db: Session, *, challenge: Challenge, team: Team, phase: Phase) -> int | None:
    if phase.entries_per_team is None:
        return None
    return phase.entries_per_team + _by_phase(db, Grant, Grant.team_id == team.id)[challenge.id, phase.name]


def entries_left_in(db: Session, phases: Mapping[int, Phase], *, team: Team) -> dict[int, int | None]:
    """By challenge id, for one phase of each. None means that the phase has no quota."""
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


def _too_soon(reason: str, *, until: datetime, now: datetime) -> TooSoon:
    seconds = math.ceil((until - now).total_seconds())
    return TooSoon(f"{reason} Try again after {moment(now + timedelta(seconds=seconds))}.", seconds=seconds)


def _check_rate(db: Session, *, challenge: Challenge, team: Team, dry_run: bool, now: datetime) -> None:
    # Dry runs have a budget apart from other uploads, so that they cannot crowd out a real entry.
    most = challenge.file.rules.free_uploads_per_hour
    free = select(Entry.submitted_at).where(_of(challenge, team), Entry.dry_run == dry_run)
    free = free.where(Entry.status != Status.SCORED, Entry.submitted_at > now - _HOUR)
    if oldest := db.scalar(free.order_by(Entry.submitted_at.desc()).offset(most - 1).limit(1)):
        what = "dry runs" if dry_run else "entries that got no score"
        reason = (
            f"Your team has reached the limit of {most} {what} an hour. `snoozeboard check` has no limit."
        )
        raise _too_soon(reason, until=oldest + _HOUR, now=now)


def entries_per_hour(file: ChallengeFile, phase: Phase) -> int | None:
    """A phase with a quota needs no such limit, unless the rules set one."""
    usual = max(_ENTRIES_PER_HOUR, file.rules.free_uploads_per_hour)
    return file.rules.entries_per_hour or (usual if phase.entries_per_team is None else None)


def _check_entry_rate(db: Session, *, challenge: Challenge, team: Team, phase: Phase, now: datetime) -> None:
    if (most := entries_per_hour(challenge.file, phase)) is None:
        return
    latest = func.max(Entry.submitted_at)
    recent = select(latest).where(_of(challenge, team), COUNTS, Entry.submitted_at > now - _HOUR)
    limits = [(recent.group_by(Entry.id), most)]
    if not challenge.file.kind.stages.run_code:  # the same file again tells its team nothing new
        limits = [(recent.group_by(Entry.archive_digest), most), (recent.group_by(Entry.id), _REPEATS * most)]
    for query, count in limits:
        if oldest := db.scalar(query.order_by(latest.desc()).offset(count - 1).limit(1)):
            reason = (
                f"Your team has reached the limit of {count} {'entries' if count > 1 else 'entry'} an hour."
            )
            raise _too_soon(reason, until=oldest + _HOUR, now=now)


def check(
    db: Session, *, challenge: Challenge, team: Team, phase: Phase, dry_run: bool, now: datetime
) -> None:
    """Raise unless the team may send one more."""
    if not dry_run and entries_left(db, challenge=challenge, team=team, phase=phase) == 0:
        allowed = allowance(db, challenge=challenge, team=team, phase=phase) or 0
        used = {1: "its one entry", 2: "both entries"}.get(allowed, f"all {allowed} entries")
        reason = (
            f"Your team has used {used} of the {phase.name} phase."
            if allowed
            else f"The {phase.name} phase takes no entries."
        )
        raise Refused(f"{reason} Dry runs are still open.")
    if not dry_run and phase.wait_seconds:
        last = db.scalar(select(func.max(Entry.submitted_at)).where(_of(challenge, team), COUNTS))
        if last and now < (until := last + timedelta(seconds=phase.wait_seconds)):
            reason = f"A team must wait {phase.wait_seconds:g} seconds between entries."
            raise _too_soon(reason, until=until, now=now)
    _check_rate(db, challenge=challenge, team=team, dry_run=dry_run, now=now)
    if not dry_run:
        _check_entry_rate(db, challenge=challenge, team=team, phase=phase, now=now)
