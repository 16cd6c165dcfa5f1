"""The mail that a team gets when its entry ends. It goes into the outbox, in the same transaction."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from snoozeboard_core.installation import installation_of, now
from snoozeboard_core.tables import Board, Entry, Mail, Score, Status, User


def entry_ended(db: Session, entry: Entry) -> None:
    title = entry.challenge.file.title
    what = "Dry run" if entry.dry_run else "Entry"
    lines = [f"{what} {entry.id} of {entry.team.name} in {title}: {entry.status}."]
    if entry.status is Status.SCORED:
        provisional = select(Score).where(
            Score.entry_id == entry.id, Score.board == Board.PROVISIONAL, Score.current
        )
        score = db.scalars(provisional).one()
        lines.append(f"Provisional score: {'undefined' if score.score is None else f'{score.score:g}'}")
        if score.failed_records:
            lines.append(f"Records that failed and count as zeros: {score.failed_records}")
    lines += filter(None, [entry.error, entry.warnings])
    if url := installation_of(db).settings.public_url:
        lines.append(f"{url.rstrip('/')}/entries/{entry.id}")

    subject, body = f"[{title}] {what} {entry.id}: {entry.status}", "\n\n".join(lines) + "\n"
    for email in db.scalars(select(User.email).where(User.team_id == entry.team_id)):
        db.add(Mail(recipient=email, subject=subject, body=body, created_at=now(db), due_at=now(db)))
