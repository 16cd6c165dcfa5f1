"""The pages of entries: a team sends, follows and withdraws them, and organisers rule on and rerun them."""

from typing import Annotated, Any

from fastapi import Form, Response
from sqlalchemy.orm import Session

from snoozeboard_core.accounts import accounts
from snoozeboard_core.boards import finals
from snoozeboard_core.boards.feedback import Policy
from snoozeboard_core.challenges import announcements, challenge_views, moderation
from snoozeboard_core.entries import entries, entry_views, inspection, interventions, terms
from snoozeboard_core.entries.timelines import Outputs
from snoozeboard_core.reproducibility import reproducibility
from snoozeboard_core.runs import lifecycle, reruns
from snoozeboard_core.tables import LARGEST_ID, Entry, EntryKind, Standing, Status, User
from snoozeboard_server.api.entries import UploadKey, submit_entry
from snoozeboard_server.pages import formats, plots, timelines
from snoozeboard_server.pages.page_context import Member, Organiser, PageRouter, Typed, Visit
from snoozeboard_server.routing import CurrentChallenge, CurrentEntry, Read, Write

router = PageRouter()

_LISTED = 50
_LOG_TAIL = 64 << 10


@router.get("/challenges/{slug}/entries")
def show_entries(
    challenge: CurrentChallenge, db: Read, page: Visit, user: Member, before: int | None = None
) -> Response:
    found = entries.visible(db, challenge=challenge, user=user, limit=_LISTED + 1, before=before)
    return page.show(
        "entries.html",
        challenge,
        view=challenge_views.describe(db, challenge, user),
        announcement=announcements.latest(db, challenge),
        entries=entry_views.describe_each(db, found[:_LISTED], user),
        before=before,
        older=len(found) > _LISTED,
    )


@router.post("/challenges/{slug}/entries")
async def upload(slug: str, page: Visit, user: Member, idempotency_key: UploadKey = None) -> Response:
    page.if_refused(show_entries, slug=slug)
    entry = await submit_entry(slug, page.request, page.site, user, idempotency_key)
    return page.go(f"/entries/{entry.id}")


@router.form("/challenges/{slug}/terms", show_entries)
def accept_terms(
    challenge: CurrentChallenge, db: Write, page: Visit, user: Member, digest: Typed = ""
) -> Response:
    terms.accept(db, challenge=challenge, user=user, shown=digest)
    return page.go(f"/challenges/{challenge.slug}/entries", notice="accepted")


def _opened_by_publication(db: Session, entry: Entry, user: User) -> dict[str, Any]:
    may_see = finals.may_see_details(entry.challenge, user, late=entry.sent_late)
    opened = may_see and entry.status is Status.SCORED
    drawn = []
    if opened and entry.challenge.file.plan.scorer.has_curves:
        drawn = [(f"Entry {entry.id}", entry_views.curves(entry_views.score_on(db, entry, None, user), user))]
    checks = reproducibility.shown(db, entry, user) if opened and entry.kind is EntryKind.CODE else None
    return {"opened": opened, "curves": plots.plot_curves(drawn) if drawn else [], "checks": checks}


@router.get("/entries/{entry_id}")
def show_entry(entry_id: int, page: Visit, user: Member) -> Response:
    with page.site.read() as db:
        entry = entries.get(db, entry_id, user=user)
        context: dict[str, Any] = {
            "challenge": entry.challenge,
            "entry": entry_views.describe(db, entry, user),
            "earlier": [each for each in entry_views.history(db, entry, user) if not each.current],
            "may_withdraw": interventions.withdrawal_obstacle(entry, user) is None,
            "ladder": Policy.for_entry(entry, None).ladder and not entry.baseline,
            "platform_failed": lifecycle.PLATFORM_FAILED,
            **_opened_by_publication(db, entry, user),
            **timelines.entry_context(db, entry, user),
        }
    log = entries.log(page.site, entry)
    return page.show(
        "entry.html", log=formats.log_text(log[-_LOG_TAIL:]), log_cut=len(log) > _LOG_TAIL, **context
    )


@router.form("/entries/{entry_id}/cancel", show_entry)
def cancel(entry: CurrentEntry, db: Write, page: Visit, user: Member) -> Response:
    interventions.cancel(db, entry=entry, by=user)
    return page.go(f"/entries/{entry.id}")


@router.form("/entries/{entry_id}/withdraw", show_entry)
def withdraw(entry: CurrentEntry, db: Write, page: Visit, user: Member) -> Response:
    interventions.withdraw(db, entry=entry, by=user)
    return page.go(f"/entries/{entry.id}")


@router.form("/entries/{entry_id}/choose", show_entry)
def choose(entry: CurrentEntry, db: Write, page: Visit, user: Member) -> Response:
    finals.choose(db, challenge=entry.challenge, team=accounts.team_of(user), entry_id=entry.id)
    return page.go(f"/challenges/{entry.challenge.slug}/entries", notice="chosen")


@router.get("/entries/{entry_id}/records")
def show_records(entry: CurrentEntry, db: Read, page: Visit, user: Organiser) -> Response:
    return page.show(
        "records.html",
        entry.challenge,
        entry=entry_views.describe(db, entry, user),
        runs=inspection.runs_of(db, entry),
        drawn={each.record for each in Outputs(db, entry, user).listed if each.kept},
    )


@router.form("/entries/{entry_id}/standing", show_entry, keep=["reason"])
def set_standing(
    entry: CurrentEntry,
    db: Write,
    page: Visit,
    user: Organiser,
    standing: Annotated[Standing, Form()],
    reason: Typed = "",
) -> Response:
    moderation.set_standing(db, entry=entry, standing=standing, reason=reason, by=user)
    return page.go(f"/entries/{entry.id}", notice="ruled")


@router.form("/entries/{entry_id}/reruns", show_entry)
def rerun(
    entry: CurrentEntry,
    db: Write,
    page: Visit,
    user: Organiser,
    sample: Annotated[int | None, Form(ge=1, le=LARGEST_ID)] = None,
    seed: Annotated[int, Form(ge=0, le=LARGEST_ID)] = 0,
    fresh: Annotated[bool, Form()] = False,
    retrain: Annotated[bool, Form()] = False,
) -> Response:
    order = reruns.RerunOrder(sample=sample, seed=seed, fresh=fresh, retrain=retrain)
    reruns.request(db, entry=entry, by=user, order=order)
    return page.go(f"/entries/{entry.id}#reproducibility", notice="rerun")
