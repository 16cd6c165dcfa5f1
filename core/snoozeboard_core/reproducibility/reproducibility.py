"""What reruns and authors' vectors say of an entry."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

from pydantic import BaseModel
from sqlalchemy import ColumnElement, func, select
from sqlalchemy.orm import Session, joinedload

from snoozeboard_core.boards import feedback, finals, scores
from snoozeboard_core.errors import Forbidden
from snoozeboard_core.runs import runs
from snoozeboard_core.storage import challenges
from snoozeboard_core.tables import UNFINISHED_RUNS, Board, Challenge, Entry, Run, RunKind, RunState, User
from snoozeboard_core.view_fields import fill_view

_CHECKS = (RunKind.RERUN, RunKind.AUTHORS)


class Verdict(StrEnum):
    UNCHECKED = "unchecked"
    PENDING = "pending"
    DETERMINISTIC = "deterministic"
    NONDETERMINISTIC = "nondeterministic"


_NO_REPORT = {"verdict": Verdict.PENDING}


class Difference(BaseModel):
    """`auprc` is the second set's, on the records compared; `delta_auprc` is that less the scored set's."""

    records: int = 0
    differing_records: list[str] = []
    largest_difference: float | None = None
    r: float | None = None
    auprc: float | None = None
    delta_auprc: float | None = None


class Rerun(Difference):
    id: int
    state: RunState
    fresh: bool
    created_at: datetime
    verdict: Verdict
    error: str | None = None
    retrain: bool = False  # on half of the public records, so its verdict is "unchecked"
    learns: bool | None = None


class Authors(Difference):
    differs: bool
    hidden: bool  # False when the archive had vectors for public records only
    unreadable: list[str] = []


class Reproducibility(BaseModel):
    entry_id: int
    team: str
    verdict: Verdict
    reruns: list[Rerun]
    authors: Authors | None
    authors_pending: bool
    learns: bool | None = None  # whether training on half of the public records changed the outputs


@dataclass(frozen=True)
class Badges:
    """Badges are what a leaderboard says of one entry's reproducibility."""

    verdict: Verdict
    authors_differ: bool | None
    learns: bool | None


def _verdict(reruns: Iterable[Run]) -> Verdict:
    """Return the verdict of all the reruns. One difference is proof, so no later agreement undoes it."""
    found = {Verdict.PENDING if run.report is None else run.report["verdict"] for run in reruns}
    order = (Verdict.PENDING, Verdict.NONDETERMINISTIC, Verdict.DETERMINISTIC)
    return next((verdict for verdict in order if verdict in found), Verdict.UNCHECKED)


def _learns(reruns: Iterable[Run]) -> bool | None:
    """Return whether any retraining changed the outputs, as one is proof, or None if none has been done."""
    found = {run.report.get("learns") for run in reruns if run.report}
    return True if True in found else False if False in found else None


def summarise(db: Session, entry: Entry) -> Reproducibility:
    return _describe(entry, runs.for_entry(db, entry, *_CHECKS))


def _describe(entry: Entry, checks: Sequence[Run]) -> Reproducibility:
    reruns, authors = ([run for run in checks if run.kind is kind] for kind in _CHECKS)
    reports = [run.report for run in authors if run.report]
    return Reproducibility(
        entry_id=entry.id,
        team=entry.team.name,
        verdict=_verdict(reruns),
        reruns=[
            fill_view(Rerun, run, retrain=run.retrain_seed is not None, **(run.report or _NO_REPORT))
            for run in reruns
        ],
        authors=Authors(**reports[-1]) if reports else None,
        authors_pending=any(run.state in UNFINISHED_RUNS for run in authors),
        learns=_learns(reruns),
    )


def _withhold_single_records(found: Difference, *, scored: int | None) -> None:
    """Remove single records' figures. `scored` counts the score's hidden records, or is None for public."""
    found.differing_records = []
    if scored is not None and not feedback.pools_enough(found.records, of=scored):
        found.largest_difference = found.r = found.auprc = found.delta_auprc = None


def shown(db: Session, entry: Entry, user: User) -> Reproducibility:
    """Return what the user may see. It waits for publication, or authors' vectors would be a free entry."""
    if not finals.may_see_final(entry.challenge, user):
        raise Forbidden("Until the final leaderboard is published, only organisers see this.")
    if not finals.may_see_details(entry.challenge, user, late=entry.sent_late):
        raise Forbidden("For a late entry, only organisers see this.")
    found = summarise(db, entry)
    if not user.organiser:
        board = Board.FINAL if scores.current(db, entry, Board.FINAL) else Board.PROVISIONAL
        scored = challenges.count_on(db, entry.challenge, board)
        for rerun in found.reruns:
            rerun.auprc = None
            _withhold_single_records(rerun, scored=scored)
        if found.authors:
            found.authors.unreadable = []
            _withhold_single_records(found.authors, scored=scored if found.authors.hidden else None)
    return found


def _checks_by_entry(db: Session, *where: ColumnElement[bool]) -> dict[int, list[Run]]:
    query = select(Run).join(Entry).where(Run.kind.in_(_CHECKS), Run.state != RunState.CANCELLED, *where)
    by_entry = defaultdict(list)
    for run in db.scalars(query.order_by(Run.id)):
        by_entry[run.entry_id].append(run)
    return by_entry


def table(db: Session, challenge: Challenge) -> list[Reproducibility]:
    """Return the organisers' table, with one row for each final entry."""
    ids = list(finals.final_entries(db, challenge).values())
    by_entry = _checks_by_entry(db, Entry.id.in_(ids))
    finalists = db.scalars(select(Entry).where(Entry.id.in_(ids)).options(joinedload(Entry.team)))
    rows = [_describe(entry, by_entry[entry.id]) for entry in finalists]
    return sorted(rows, key=lambda row: row.team.casefold())


def badges_stamp(db: Session, challenge: Challenge) -> tuple[int, ...]:
    """Return a value that changes whenever a badge may have. The challenge's revision ignores reruns."""
    counts = select(func.count(), func.count(Run.finished_at)).join(Entry)
    return tuple(db.execute(counts.where(Entry.challenge_id == challenge.id, Run.kind.in_(_CHECKS))).one())


def badges_by_entry(db: Session, challenge: Challenge, user: User | None) -> dict[int, Badges]:
    """Return the checked entries' badges by entry id. They wait for publication, as final scores do."""
    if not finals.may_see_final(challenge, user):
        return {}
    visible = [] if finals.may_see_details(challenge, user, late=True) else [~Entry.sent_late]
    badges = {}
    for entry_id, checks in _checks_by_entry(db, Entry.challenge_id == challenge.id, *visible).items():
        reruns = [run for run in checks if run.kind is RunKind.RERUN]
        differ = [run.report["differs"] for run in checks if run.kind is RunKind.AUTHORS and run.report]
        badges[entry_id] = Badges(_verdict(reruns), differ[-1] if differ else None, _learns(reruns))
    return badges
