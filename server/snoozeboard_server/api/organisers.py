"""What only organisers may do or see."""

from collections.abc import Callable
from datetime import datetime

from fastapi import Response
from pydantic import BaseModel, ConfigDict
from sqlalchemy.orm import Session

from snoozeboard_core.accounts import accounts, audit
from snoozeboard_core.boards import finals
from snoozeboard_core.challenges import announcements, challenge_views, exports, moderation, participation
from snoozeboard_core.challenges.challenge_views import ChallengeView
from snoozeboard_core.entries import entries, entry_views, inspection, interventions
from snoozeboard_core.entries.entry_views import EntryView
from snoozeboard_core.jobs import queue_views
from snoozeboard_core.reproducibility import capsules, reproducibility
from snoozeboard_core.reproducibility.reproducibility import Reproducibility
from snoozeboard_core.runs import planning, reruns
from snoozeboard_core.runs.reruns import RerunOrder
from snoozeboard_core.storage import challenges
from snoozeboard_core.tables import Board, Challenge, Standing, User
from snoozeboard_core.view_fields import fill_view
from snoozeboard_server.access import Organiser, Site
from snoozeboard_server.replies import Bom, Format, Limit, Offset, download, log_text, table
from snoozeboard_server.routing import CurrentChallenge, CurrentEntry, Read, Router, Write

router = Router(tags=["organisers"])


class Order(BaseModel):
    model_config = ConfigDict(extra="forbid")


class Ruling(Order):
    standing: Standing
    reason: str


class GrantOrder(Order):
    team: str
    reason: str
    phase: str | None = None  # the open one if left out


class AnnouncementOrder(Order):
    title: str
    text: str = ""  # Markdown
    email: bool = False  # also mail it to the participants


class ActView(BaseModel):
    at: datetime
    actor: str
    action: str
    subject: str
    reason: str


@router.post("/challenges/{slug}/open")
def open_draft(challenge: CurrentChallenge, db: Write, user: Organiser) -> ChallengeView:
    """Make a draft challenge public. Safe to repeat."""
    moderation.open_draft(db, challenge=challenge, by=user)
    return challenge_views.describe(db, challenge, user)


@router.post("/challenges/{slug}/announcements", status_code=201)
def post_announcement(
    challenge: CurrentChallenge, order: AnnouncementOrder, db: Write, user: Organiser
) -> announcements.Posted:
    return announcements.post(db, challenge=challenge, by=user, **order.model_dump())


@router.delete("/challenges/{slug}/announcements/{announcement_id}")
def delete_announcement(
    challenge: CurrentChallenge, announcement_id: int, db: Write, user: Organiser
) -> list[announcements.AnnouncementView]:
    """Returns the remaining announcements."""
    announcements.remove(db, challenge=challenge, announcement_id=announcement_id, by=user)
    return announcements.list_announcements(db, challenge)


@router.post("/challenges/{slug}/finalise")
def finalise(challenge: CurrentChallenge, db: Write, user: Organiser) -> ChallengeView:
    """Close submissions and start the final runs. Safe to repeat."""
    planning.finalise(db, challenge=challenge, by=user)
    return challenge_views.describe(db, challenge, user)


@router.post("/challenges/{slug}/publish")
def publish(challenge: CurrentChallenge, db: Write, user: Organiser) -> ChallengeView:
    """Make the final leaderboard public. Refused until it is complete."""
    finals.publish(db, challenge=challenge, by=user)
    return challenge_views.describe(db, challenge, user)


@router.post("/challenges/{slug}/grants", status_code=201)
def grant_entry(challenge: CurrentChallenge, order: GrantOrder, db: Write, user: Organiser) -> GrantOrder:
    """Give a team one more entry."""
    team = accounts.get_team(db, order.team)
    phase = moderation.grant_entry(
        db, challenge=challenge, team=team, phase=order.phase, reason=order.reason, by=user
    )
    return GrantOrder(team=team.name, reason=order.reason, phase=phase)


@router.get("/challenges/{slug}/audit")
def get_audit_log(
    challenge: CurrentChallenge, db: Read, user: Organiser, limit: Limit = None, offset: Offset = 0
) -> list[ActView]:
    """Oldest first. With no `limit`, every line from `offset` on."""
    return [fill_view(ActView, act) for act in audit.acts(db, challenge, limit=limit, offset=offset)]


@router.get("/challenges/{slug}/participation")
def get_participation(challenge: CurrentChallenge, db: Read, user: Organiser) -> participation.Participation:
    return participation.count(db, challenge)


def _listing(
    site: Site, slug: str, user: User, name: str, write: Callable[[Session, Challenge], str], bom: bool
) -> Response:
    """Return a CSV download, and note it in the audit log, since it holds people's addresses."""
    with site.read() as db:
        text = write(db, challenge := challenges.get(db, slug))
    with site.write() as db:
        audit.note(db, by=user, challenge=challenge, action=f"export {name}", subject=slug)
    return table(text, name=f"{slug}-{name}", bom=bom)


@router.get("/challenges/{slug}/entries.csv", response_class=Response)
def export_entries(slug: str, site: Site, user: Organiser, bom: Bom = False) -> Response:
    """Every upload, with its sender and its exact scores."""
    return _listing(site, slug, user, "entries", exports.entries_csv, bom)


@router.get("/challenges/{slug}/participants.csv", response_class=Response)
def export_participants(slug: str, site: Site, user: Organiser, bom: Bom = False) -> Response:
    """The email addresses of everyone whose team has uploaded, or who accepted the terms."""
    return _listing(site, slug, user, "participants", exports.participants_csv, bom)


@router.get("/challenges/{slug}/reproducibility", response_model=list[Reproducibility])
def get_reproducibility_table(
    challenge: CurrentChallenge, db: Read, user: Organiser, format: Format = "json", bom: Bom = False
) -> list[Reproducibility] | Response:
    """One row for each team's final entry."""
    rows = reproducibility.table(db, challenge)
    if format == "json":
        return rows
    return table(exports.reproducibility_csv(rows), name=f"{challenge.slug}-reproducibility", bom=bom)


@router.get("/challenges/{slug}/open-source.zip", response_class=Response)
def get_open_source_archive(slug: str, site: Site, user: Organiser, bom: Bom = False) -> Response:
    """The open-source final entries, with their authors, licences, scores and receipts."""
    with site.read() as db:
        contents = exports.open_source_release(db, challenges.get(db, slug), bom=bom)
    blocks = exports.stream_zip(site.store, contents, add_endings=True)
    return download(blocks, name=f"{slug}-open-source.zip", media_type="application/zip")


@router.put("/entries/{entry_id}/standing")
def set_standing(entry: CurrentEntry, ruling: Ruling, db: Write, user: Organiser) -> EntryView:
    moderation.set_standing(db, entry=entry, standing=ruling.standing, reason=ruling.reason, by=user)
    return entry_views.describe(db, entry, user)


@router.post("/entries/{entry_id}/reruns", status_code=202)
def rerun(
    entry: CurrentEntry, db: Write, user: Organiser, order: RerunOrder | None = None
) -> Reproducibility:
    reruns.request(db, entry=entry, by=user, order=order or RerunOrder())
    return reproducibility.summarise(db, entry)


@router.get("/entries/{entry_id}/runs")
def get_runs(entry: CurrentEntry, db: Read, user: Organiser) -> list[inspection.RunView]:
    """Every run of the entry, with the result for each record."""
    return inspection.runs_of(db, entry)


@router.get("/entries/{entry_id}/capsule", response_class=Response)
def get_capsule(entry_id: int, site: Site, user: Organiser, board: Board | None = None) -> Response:
    """One zip with the archive, the images, the model and the receipt, for `snoozeboard verify`."""
    with site.read() as db:
        score = entry_views.score_on(db, entries.get(db, entry_id, user=user), board, user)
        contents = capsules.list_contents(db, score)
    blocks = exports.stream_zip(site.store, contents)
    return download(blocks, name=f"entry-{entry_id}-capsule.zip", media_type="application/zip")


@router.get("/entries/{entry_id}/comparison")
def compare_entries(
    entry: CurrentEntry, other: int, db: Read, user: Organiser, board: Board = Board.PROVISIONAL
) -> inspection.Pair:
    return inspection.compare(db, entry, entries.get(db, other, user=user), board=board, user=user)


@router.get("/results/{result_id}/log", response_class=Response)
def get_record_log(result_id: int, db: Read, user: Organiser) -> Response:
    """What the entry printed on one record. It may contain hidden data."""
    return log_text(inspection.result_log(db, result_id))


@router.get("/queue")
def get_queue(db: Read, user: Organiser) -> queue_views.QueueView:
    return queue_views.describe(db)


@router.post("/runs/{run_id}/retry")
def retry_run(run_id: int, db: Write, user: Organiser) -> EntryView:
    """Retry a run that has stalled because of platform faults."""
    return entry_views.describe(db, interventions.retry(db, run_id=run_id, by=user).entry, user)
