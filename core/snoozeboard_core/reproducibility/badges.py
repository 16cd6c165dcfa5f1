"""What a leaderboard says of each entry's reproducibility. It waits for publication, as final scores do."""

from dataclasses import dataclass

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from snoozeboard_core.boards import finals
from snoozeboard_core.reproducibility import reproducibility
from snoozeboard_core.reproducibility.reproducibility import Verdict
from snoozeboard_core.tables import Challenge, Entry, Run, RunKind, RunState, User


@dataclass(frozen=True)
class Mark:
    verdict: Verdict = Verdict.UNCHECKED
    authors_differ: bool | None = None
    learns: bool | None = None


def stamp(db: Session, challenge: Challenge) -> tuple[int, ...]:
    """Changes whenever a mark may have. Reruns leave the challenge's revision as it is."""
    counts = select(func.count(), func.count(Run.finished_at)).join(Entry)
    checks = Run.kind.in_([RunKind.RERUN, RunKind.AUTHORS])
    return tuple(db.execute(counts.where(Entry.challenge_id == challenge.id, checks)).one())


def marks_by_entry(db: Session, challenge: Challenge, user: User | None) -> dict[int, Mark]:
    """By entry id, for the entries that have one."""
    if not finals.may_see_final(challenge, user):
        return {}
    reports = select(Run.entry_id, Run.report).join(Entry).where(Entry.challenge_id == challenge.id)
    reports = reports.where(Run.kind == RunKind.AUTHORS, Run.state != RunState.CANCELLED).order_by(Run.id)
    differ = {entry_id: report["differs"] for entry_id, report in db.execute(reports) if report}
    reruns = reproducibility.reruns_by_entry(db, challenge)
    late = select(Entry.id).where(Entry.challenge_id == challenge.id, Entry.sent_late)
    withheld = [] if finals.may_see_details(challenge, user, late=True) else db.scalars(late).all()
    return {
        entry_id: Mark(
            reproducibility.verdict(reruns.get(entry_id, [])),
            differ.get(entry_id),
            reproducibility.learns(reruns.get(entry_id, [])),
        )
        for entry_id in (reruns.keys() | differ.keys()) - set(withheld)
    }
