"""What a team is told as its entry's runs go on: a status, warnings, and an email at the end."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from snoozeboard_core.boards import feedback
from snoozeboard_core.boards.feedback import Policy
from snoozeboard_core.boards.ranking import rounded
from snoozeboard_core.installation import now
from snoozeboard_core.mail import notices
from snoozeboard_core.tables import ACTIVE, UNDER_WAY, Entry, Score, Status, User
from snoozeboard_core.text import storable

_MOST_WARNINGS = 20


def _score_lines(db: Session, entry: Entry) -> list[str]:
    first = select(Score).where(Score.entry_id == entry.id, Score.board == entry.first_board, Score.current)
    score, file = db.scalars(first).one(), entry.challenge.file
    policy = Policy.for_entry(entry, None)
    shown = feedback.figures(db, score, policy)
    value = "undefined" if shown.score is None else f"{rounded(shown.score, policy.rank_decimals(file)):f}"
    lines = [f"{'Score on the final set' if entry.sent_late else 'Provisional score'}: {value}"]
    if shown.held_at:
        lines.append(
            f"That is the score of entry {shown.held_at}, which this one did not beat by a significant "
            "margin."
        )
    if score.failed_records:
        lines.append(f"Records that failed and count as {file.plan.stand_in}: {score.failed_records}")
    if "local" in (score.sandbox or ""):
        lines.append("It ran in the local sandbox, which provides no isolation.")
    return lines


def _mail_result(db: Session, entry: Entry) -> None:
    title = entry.challenge.file.title
    what = "Dry run" if entry.dry_run else "Entry"
    lines = [
        f"{what} {entry.id} of {entry.team.name} in {title}: {entry.status}.",
        *(_score_lines(db, entry) if entry.status is Status.SCORED else []),
        entry.error,
        entry.warnings,
        notices.url(db, f"/entries/{entry.id}"),
    ]
    told = (User.id == entry.user_id) & User.organiser if entry.baseline else User.team_id == entry.team_id
    for email in db.scalars(select(User.email).where(told, ACTIVE)):
        notices.post(db, email, f"[{title}] {what} {entry.id}: {entry.status}", *lines)


def change(db: Session, entry: Entry, status: Status, *, error: str | None = None) -> None:
    entry.status, entry.error = status, error and storable(error)
    entry.finished_at = None if status in UNDER_WAY else now(db)
    if not entry.dry_run:
        entry.challenge.touch()
    if status not in UNDER_WAY:
        _mail_result(db, entry)


def warn(entry: Entry, warning: str) -> None:
    lines = [*entry.warnings.splitlines(), storable(" ".join(warning.split()), 500)]
    entry.warnings = "\n".join(list(dict.fromkeys(lines))[-_MOST_WARNINGS:])
