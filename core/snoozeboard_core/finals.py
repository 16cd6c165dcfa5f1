"""Final entries, finalising and publishing.

Which entry is a team's final one is worked out afresh each time, never stored. `advance` makes the
runs agree with that, so finalising can be repeated, and a disqualification needs no special case.
"""

from sqlalchemy import select, update
from sqlalchemy.orm import Session, aliased

from snoozeboard_core import audit, challenges, runs
from snoozeboard_core.errors import NotFound, Refused
from snoozeboard_core.installation import now
from snoozeboard_core.tables import (
    LARGEST_ID,
    UNDER_WAY,
    UNFINISHED_RUNS,
    Board,
    Challenge,
    Entry,
    Run,
    RunKind,
    RunState,
    Score,
    Standing,
    Status,
    Team,
    User,
)
from snoozeboard_core.text import some


def choose(db: Session, *, challenge: Challenge, team: Team, entry_id: int) -> Entry:
    entry = db.get(Entry, entry_id) if 0 < entry_id <= LARGEST_ID else None
    if entry is None or (entry.challenge_id, entry.team_id) != (challenge.id, team.id):
        raise NotFound(f"Your team has no entry {entry_id} in this challenge. Check your list of entries.")
    if challenge.finalised_at:
        raise Refused("The challenge has been finalised, so the choice of final entry is closed.")
    if entry.dry_run or entry.status not in (*UNDER_WAY, Status.SCORED):
        what = "a dry run" if entry.dry_run else entry.status
        raise Refused(f"Entry {entry_id} is {what}. Choose one that is scored or on its way to a score.")
    if entry.standing is Standing.DISQUALIFIED:
        raise Refused(f"Entry {entry_id} is disqualified. Choose another.")
    db.execute(
        update(Entry).where(Entry.challenge_id == challenge.id, Entry.team_id == team.id).values(chosen=False)
    )
    entry.chosen = True
    return entry


def final_entries(db: Session, challenge: Challenge, *, team_id: int | None = None) -> dict[int, int]:
    """Team id -> entry id: the team's choice, else its latest (or best) scored entry."""
    query = select(Entry.team_id, Entry.id).join(Score)
    query = query.where(Entry.challenge_id == challenge.id, Score.board == Board.PROVISIONAL, Score.current)
    query = query.where(Entry.status == Status.SCORED, Entry.standing != Standing.DISQUALIFIED)
    if team_id is not None:
        query = query.where(Entry.team_id == team_id)
    # Ordered from least to most preferred, so the last row of each team stays in the dict.
    if challenge.file.best_is_final:
        query = query.order_by(Entry.chosen, Score.score.nulls_first(), Entry.id.desc())
    else:
        query = query.order_by(Entry.chosen, Entry.id)
    return dict(db.execute(query).all())


def under_way(db: Session, challenge: Challenge) -> dict[int, int]:
    """Entry id -> team id, for entries that are still to get a provisional score."""
    query = select(Entry.id, Entry.team_id).where(Entry.challenge_id == challenge.id)
    return dict(db.execute(query.where(Entry.status.in_(UNDER_WAY), ~Entry.dry_run)).all())


def advance(db: Session, challenge: Challenge, *, team_id: int | None = None) -> None:
    """Once finalised: start the final runs that are missing, and cancel those that are no longer wanted."""
    if challenge.finalised_at is None:
        return
    wanted = final_entries(db, challenge, team_id=team_id)
    query = select(Run).join(Entry).where(Entry.challenge_id == challenge.id, Run.kind == RunKind.FINAL)
    query = query.where(Run.state != RunState.CANCELLED)
    begun = {
        run.entry_id: run for run in db.scalars(query.where(Entry.team_id == team_id) if team_id else query)
    }
    for entry_id in begun.keys() - wanted.values():
        if begun[entry_id].state in UNFINISHED_RUNS:
            runs.cancel(db, begun[entry_id])
    waiting = set(under_way(db, challenge).values())
    for team, entry_id in wanted.items():
        if entry_id not in begun and team not in waiting:
            runs.start(db, entry=db.get_one(Entry, entry_id), kind=RunKind.FINAL)


def finalise(db: Session, *, challenge: Challenge, by: User) -> None:
    """Close submissions and start the final runs. A team's waits for any entry of its that is under way."""
    if challenge.finalised_at is None:
        challenge.finalised_at = now(db)
        challenges.touch(challenge)
        audit.note(db, by=by, challenge=challenge, action="finalise", subject=challenge.slug)
    advance(db, challenge)


def _held_up(db: Session, challenge: Challenge) -> list[int]:
    """Entries that the platform failed, and that their teams have not made up for with a later one."""
    later = aliased(Entry)
    replaced = select(later.id).where(
        later.challenge_id == challenge.id,
        later.team_id == Entry.team_id,
        later.id > Entry.id,
        later.status == Status.SCORED,
    )
    return list(
        db.scalars(
            select(Entry.id).where(Entry.challenge_id == challenge.id, runs.HELD_UP, ~replaced.exists())
        )
    )


def outstanding(db: Session, challenge: Challenge) -> list[str]:
    """Why the final board is not complete. Empty once it is."""
    if challenge.finalised_at is None:
        return ["The challenge has not been finalised."]
    fresh = (
        select(Score.entry_id)
        .join(Entry)
        .where(Entry.challenge_id == challenge.id, Score.board == Board.FINAL)
    )
    scored = set(db.scalars(fresh.where(Score.version == challenge.scoring_version)))
    reasons = {
        "Still under way: entries {}.": list(under_way(db, challenge)),
        "Failed by the platform, to be retried or cancelled: entries {}.": _held_up(db, challenge),
        "No final score yet: entries {}.": list(set(final_entries(db, challenge).values()) - scored),
    }
    return [
        reason.format(some([str(each) for each in sorted(ids)])) for reason, ids in reasons.items() if ids
    ]


def publish(db: Session, *, challenge: Challenge, by: User) -> None:
    if challenge.published_at:
        return
    if reasons := outstanding(db, challenge):
        raise Refused(
            " ".join(["The final leaderboard is not complete, so it cannot be published.", *reasons])
        )
    challenge.published_at = now(db)
    challenges.touch(challenge)
    audit.note(db, by=by, challenge=challenge, action="publish", subject=challenge.slug)


def may_see_final(challenge: Challenge, user: User | None) -> bool:
    return challenge.published_at is not None or (user is not None and user.organiser)
