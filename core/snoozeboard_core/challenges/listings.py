"""Every entry, participant or account as CSV, for organisers."""

from collections.abc import Iterable

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from snoozeboard_core.accounts import administration
from snoozeboard_core.boards import finals
from snoozeboard_core.challenges import participation
from snoozeboard_core.challenges.exports import csv_of
from snoozeboard_core.entries import quota, terms
from snoozeboard_core.tables import Acceptance, Board, Challenge, Entry, Score, Team, User

_ENTRY_COLUMNS = (
    *(Entry.id.label("entry_id"), Team.name.label("team"), User.email.label("sent_by")),
    *(Entry.submitted_at, Entry.finished_at, Entry.phase, Entry.kind, Entry.dry_run, Entry.baseline),
    *(Entry.sent_late.label("late"), Entry.status, Entry.standing, Entry.standing_reason, Entry.withdrawn_at),
    *((quota.COUNTS & ~Entry.baseline).label("counts"), Entry.chosen),
)
_UPLOAD_COLUMNS = (
    *(Entry.licence, Entry.authors, Entry.file_name, Entry.archive_bytes, Entry.archive_digest),
    *(Entry.commit, Entry.repository, Entry.error),
)
_FIGURES = ("score", "failed_records", "cpu_seconds")


def entries_csv(db: Session, challenge: Challenge) -> str:
    """Return every upload as CSV, with its exact scores, whatever the teams are shown."""
    here = Entry.challenge_id == challenge.id
    query = (
        select(*_ENTRY_COLUMNS, *_UPLOAD_COLUMNS)
        .select_from(Entry)
        .join(Team)
        .join(User, User.id == Entry.user_id)
    )
    rows = {row.entry_id: row._asdict() for row in db.execute(query.where(here).order_by(Entry.id))}
    final = set(finals.final_entries(db, challenge).values())
    for entry_id, row in rows.items():
        row["is_final"] = entry_id in final
    own = (getattr(Score, name) for name in _FIGURES)
    metrics = {metric.name: None for metric in challenge.file.plan.scorer.metrics}
    scored = select(Score.entry_id, Score.board, Score.metrics, *own).join(Entry).where(here, Score.current)
    for score in db.execute(scored):
        # A metric's name is the organiser's to choose, so a dot keeps it apart from our own columns.
        figures = {f"{score.board}_{name}": getattr(score, name) for name in _FIGURES}
        rows[score.entry_id] |= figures | {
            f"{score.board}.{name}": score.metrics.get(name) for name in metrics
        }
    headings = [
        *(column.key for column in _ENTRY_COLUMNS),
        "is_final",
        *(f"{board}_{name}" for board in Board for name in _FIGURES),
        *(f"{board}.{name}" for board in Board for name in metrics),
        *(column.key for column in _UPLOAD_COLUMNS),
    ]
    return csv_of([str(each) for each in headings], rows.values())


def participants_csv(db: Session, challenge: Challenge) -> str:
    sent = (
        select(Entry.user_id, func.count()).where(Entry.challenge_id == challenge.id).group_by(Entry.user_id)
    )
    accepted = select(Acceptance.user_id, Acceptance.at, Acceptance.digest).order_by(Acceptance.id)
    uploads, present = dict(db.execute(sent).all()), terms.digest(challenge)
    given = db.execute(accepted.where(Acceptance.challenge_id == challenge.id)).all()
    latest = {each.user_id: each.at for each in given}
    current = {each.user_id for each in given if each.digest == present}
    rows = (
        dict(administration.describe(user))
        | {
            "uploads": uploads.get(user.id, 0),
            "terms_accepted_at": latest.get(user.id),
            "accepted_present_terms": user.id in current if present else None,
        }
        for user in participation.people(db, challenge)
    )
    return csv_of(
        ["email", "team", "suspended", "uploads", "terms_accepted_at", "accepted_present_terms"], rows
    )


def accounts_csv(users: Iterable[User]) -> str:
    rows = (dict(administration.describe(user)) for user in users)
    return csv_of(["email", "team", "organiser", "approved", "suspended", "created_at"], rows)
