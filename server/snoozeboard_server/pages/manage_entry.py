"""What organisers see of one entry, and do to it."""

from typing import Annotated

from fastapi import APIRouter, Depends, Form, Response

from snoozeboard_core.challenges import moderation
from snoozeboard_core.entries import entries, entry_views, inspection, timelines
from snoozeboard_core.reproducibility import reruns
from snoozeboard_core.tables import LARGEST_ID, Standing
from snoozeboard_server.pages.entries import show_entry
from snoozeboard_server.pages.headings import Heading
from snoozeboard_server.pages.page_context import Organiser, Typed, Visit, require_organiser

router = APIRouter(prefix="/entries/{entry_id}", dependencies=[Depends(require_organiser)])


@router.get("/records")
def show_records(entry_id: int, page: Visit, user: Organiser) -> Response:
    with page.site.read() as db:
        entry = entries.get(db, entry_id, user=user)
        return page.show(
            "records.html",
            challenge=Heading.of(entry.challenge, page.site.clock()),
            entry=entry_views.describe(db, entry, user),
            runs=inspection.runs_of(db, entry),
            drawn={each.record for each in timelines.Outputs(db, entry, user).listed if each.kept},
        )


@router.post("/standing")
def set_standing(
    entry_id: int, page: Visit, user: Organiser, standing: Annotated[Standing, Form()], reason: Typed = ""
) -> Response:
    page.if_refused(lambda: show_entry(entry_id, page, user), reason=reason)
    with page.site.write() as db:
        entry = entries.get(db, entry_id, user=user)
        moderation.set_standing(db, entry=entry, standing=standing, reason=reason, by=user)
    return page.go(f"/entries/{entry_id}", notice="ruled")


@router.post("/reruns")
def rerun(
    entry_id: int,
    page: Visit,
    user: Organiser,
    sample: Annotated[int | None, Form(ge=1, le=LARGEST_ID)] = None,
    seed: Annotated[int, Form(ge=0, le=LARGEST_ID)] = 0,
    fresh: Annotated[bool, Form()] = False,
    retrain: Annotated[bool, Form()] = False,
) -> Response:
    page.if_refused(lambda: show_entry(entry_id, page, user))
    with page.site.write() as db:
        entry = entries.get(db, entry_id, user=user)
        reruns.request(db, entry=entry, by=user, sample=sample, seed=seed, fresh=fresh, retrain=retrain)
    return page.go(f"/entries/{entry_id}#reproducibility", notice="rerun")
