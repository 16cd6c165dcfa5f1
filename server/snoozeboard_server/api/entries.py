"""What a team does with its entries."""

from typing import Annotated, Literal

from fastapi import Header, Query, Request, Response
from pydantic import BaseModel, Field
from starlette.concurrency import run_in_threadpool

from snoozeboard_core.accounts import accounts
from snoozeboard_core.boards import finals, receipts
from snoozeboard_core.challenges import exports
from snoozeboard_core.entries import (
    entries,
    entry_views,
    intake,
    interventions,
    refusals,
    timelines,
)
from snoozeboard_core.entries.entry_views import Curves, EntryView, PastScore
from snoozeboard_core.errors import CoreError, TooSoon
from snoozeboard_core.reproducibility import reproducibility
from snoozeboard_core.reproducibility.reproducibility import Reproducibility
from snoozeboard_core.tables import Board, Entry, Json, User
from snoozeboard_scoring.vectors import timeline_svg
from snoozeboard_scoring.vectors.timeline import Timeline
from snoozeboard_server import uploads
from snoozeboard_server.access import CurrentUser, Site
from snoozeboard_server.replies import download, log_text
from snoozeboard_server.routing import CurrentChallenge, CurrentEntry, Read, Router, Write
from snoozeboard_server.waiting import DRAWING

router = Router(tags=["entries"])

Seconds = Annotated[float, Field(ge=0, le=1e9, description="Seconds from the start of the record.")]
UploadKey = Annotated[str | None, Header(pattern=r"^[ -~]{1,200}$")]

_FORM = {
    "type": "object",
    "required": ["file"],
    "additionalProperties": False,
    "properties": {
        "file": {"type": "string", "format": "binary"},
        "dry_run": {"type": "boolean"},
        "commit": {
            "type": "string",
            "description": "The full hash of the git commit that the archive was made from.",
        },
        "repository": {
            "type": "string",
            "description": "The URL of that commit's git repository. Credentials in it are removed.",
        },
        "baseline": {
            "type": "string",
            "description": "For organisers: list the entry as a baseline with this name.",
        },
    },
}


class Choice(BaseModel):
    entry_id: int


@router.post(
    "/challenges/{slug}/entries",
    status_code=202,
    openapi_extra={"requestBody": {"required": True, "content": {"multipart/form-data": {"schema": _FORM}}}},
)
async def submit_entry(
    slug: str, request: Request, site: Site, user: CurrentUser, idempotency_key: UploadKey = None
) -> EntryView:
    """An upload that is sent again with the same `Idempotency-Key` does not create a duplicate entry."""
    began, line = site.clock(), request.app.state.lines.uploading
    await run_in_threadpool(intake.check_before_reading, site, slug=slug, user=user, key=idempotency_key)
    with site.scratch() as folder:
        path, dry_run = folder / "upload", False
        try:
            form = await uploads.receive(request, path, most=site.settings.max_archive_size)
            dry_run = form.dry_run
            upload = form.upload(began=began, key=idempotency_key)
            async with line:
                entry_id = await run_in_threadpool(intake.submit, site, slug=slug, user=user, upload=upload)
        except CoreError as error:
            harmless = dry_run or isinstance(error, TooSoon)
            async with line:
                await run_in_threadpool(refusals.count, site, slug=slug, user=user, harmless=harmless)
            raise
        await run_in_threadpool(path.unlink)  # freeing gigabytes takes a while

    def view() -> EntryView:
        with site.read() as db:  # the sender's role may have changed during a long upload
            return entry_views.describe(db, db.get_one(Entry, entry_id), db.get_one(User, user.id))

    return await run_in_threadpool(view)


@router.get("/challenges/{slug}/entries")
def list_entries(
    challenge: CurrentChallenge,
    db: Read,
    user: CurrentUser,
    limit: Annotated[int, Query(ge=1, le=500)] = 100,
    before: int | None = None,
) -> list[EntryView]:
    """The team's entries, or all for an organiser, newest first. `before` is an entry's id."""
    found = entries.visible(db, challenge=challenge, user=user, limit=limit, before=before)
    return entry_views.describe_each(db, found, user)


@router.put("/challenges/{slug}/final-entry")
def choose_final_entry(
    challenge: CurrentChallenge, choice: Choice, db: Write, user: CurrentUser
) -> EntryView:
    entry = finals.choose(db, challenge=challenge, team=accounts.team_of(user), entry_id=choice.entry_id)
    return entry_views.describe(db, entry, user)


@router.get("/entries/{entry_id}")
def get_entry(entry: CurrentEntry, db: Read, user: CurrentUser) -> EntryView:
    return entry_views.describe(db, entry, user)


@router.get("/entries/{entry_id}/log", response_class=Response)
def get_log(
    entry_id: int, site: Site, user: CurrentUser, offset: Annotated[int, Query(ge=0)] = 0
) -> Response:
    """The preparation and dry-run log, from byte `offset` on."""
    with site.read() as db:
        entry = entries.get(db, entry_id, user=user)
    return log_text(entries.log(site, entry), offset=offset)


@router.post("/entries/{entry_id}/cancel")
def cancel_entry(entry: CurrentEntry, db: Write, user: CurrentUser) -> EntryView:
    interventions.cancel(db, entry=entry, by=user)
    return entry_views.describe(db, entry, user)


@router.post("/entries/{entry_id}/withdraw")
def withdraw_entry(entry: CurrentEntry, db: Write, user: CurrentUser) -> EntryView:
    """Permanently remove a scored entry from the leaderboards. It still counts towards the quota."""
    interventions.withdraw(db, entry=entry, by=user)
    return entry_views.describe(db, entry, user)


@router.get("/entries/{entry_id}/archive", response_class=Response)
def get_archive(entry_id: int, site: Site, user: CurrentUser) -> Response:
    """The upload, byte for byte."""
    with site.read() as db:
        entry = entries.get(db, entry_id, user=user)
    ending, blocks = exports.archive_of(site.store, entries.archive_key(entry))
    return download(blocks, name=f"entry-{entry.id}{ending}", media_type="application/octet-stream")


@router.get("/entries/{entry_id}/scores")
def get_score_history(entry: CurrentEntry, db: Read, user: CurrentUser) -> list[PastScore]:
    return entry_views.history(db, entry, user)


@router.get("/entries/{entry_id}/receipt")
def get_receipt(entry: CurrentEntry, db: Read, user: CurrentUser, board: Board | None = None) -> Json:
    return receipts.shown(entry_views.score_on(db, entry, board, user), user)


@router.get("/entries/{entry_id}/curves")
def get_curves(entry: CurrentEntry, db: Read, user: CurrentUser, board: Board | None = None) -> Curves:
    return entry_views.curves(entry_views.score_on(db, entry, board, user), user)


@router.get("/entries/{entry_id}/timelines")
def list_timelines(entry: CurrentEntry, db: Read, user: CurrentUser) -> list[timelines.Listed]:
    """The records that have an output timeline: public ones, and for organisers hidden ones too."""
    return timelines.Outputs(db, entry, user).listed


@router.get("/entries/{entry_id}/timelines/{record}", response_model=Timeline, dependencies=[DRAWING])
def get_timeline(
    entry: CurrentEntry,
    record: str,
    db: Read,
    user: CurrentUser,
    start: Seconds = 0,
    end: Seconds | None = None,
    format: Literal["json", "svg"] = "json",
) -> Timeline | Response:
    """The lowest, mean and highest output in up to 1,000 columns, with the target and unscored regions."""
    about, found = timelines.Outputs(db, entry, user).draw(record, start=start, end=end)
    if format == "json":
        return found
    drawn = timeline_svg.document([(timeline_svg.title(record, about.auprc), found)])
    return download(drawn, name=f"entry-{entry.id}-timeline.svg", media_type="image/svg+xml")


@router.get("/entries/{entry_id}/reproducibility")
def get_reproducibility(entry: CurrentEntry, db: Read, user: CurrentUser) -> Reproducibility:
    return reproducibility.shown(db, entry, user)
