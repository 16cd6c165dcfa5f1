"""Who took part, counted as the 2018 Challenge's paper counts it."""

from collections import Counter

from pydantic import BaseModel
from sqlalchemy import select
from sqlalchemy.orm import Session

from snoozeboard_core.boards import finals
from snoozeboard_core.entries import licences
from snoozeboard_core.tables import Challenge, Entry, Standing, Status


class Participation(BaseModel):
    entries: int  # every upload that was taken, dry runs included
    dry_runs: int
    dry_run_share: float | None
    by_status: dict[Status, int]
    by_phase: dict[str, int]
    users: int
    teams: int
    scored_entries: int
    final_entries: int
    # The rest are of the final entries.
    official: int
    open_source: int
    licences: dict[str, int]


def of(db: Session, challenge: Challenge) -> Participation:
    columns = (
        Entry.id,
        Entry.dry_run,
        Entry.status,
        Entry.phase,
        Entry.user_id,
        Entry.team_id,
        Entry.standing,
        Entry.licence,
    )
    every = db.execute(select(*columns).where(Entry.challenge_id == challenge.id).order_by(Entry.id)).all()
    final_ids = set(finals.final_entries(db, challenge).values())
    final = [entry for entry in every if entry.id in final_ids]
    dry_runs = sum(entry.dry_run for entry in every)
    return Participation(
        entries=len(every),
        dry_runs=dry_runs,
        dry_run_share=dry_runs / len(every) if every else None,
        by_status=Counter(entry.status for entry in every),
        by_phase=Counter(entry.phase for entry in every),
        users=len({entry.user_id for entry in every}),
        teams=len({entry.team_id for entry in every}),
        scored_entries=sum(entry.status is Status.SCORED for entry in every),
        final_entries=len(final),
        official=sum(entry.standing is Standing.OFFICIAL for entry in final),
        open_source=sum(licences.is_open_source(entry.licence) for entry in final),
        licences=dict(Counter(entry.licence or "none" for entry in final).most_common()),
    )
