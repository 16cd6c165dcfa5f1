"""A team's entries: sending one, following it, cancelling or withdrawing it, and making it final."""

from typing import Annotated, Any

from fastapi import APIRouter, Header, Response
from sqlalchemy.orm import Session

from snoozeboard_core.accounts import accounts
from snoozeboard_core.boards import finals
from snoozeboard_core.boards.feedback import Policy
from snoozeboard_core.challenges import announcements, challenge_views
from snoozeboard_core.entries import entries, entry_views, lifecycle, terms, withdrawal
from snoozeboard_core.reproducibility import reproducibility
from snoozeboard_core.storage import challenges
from snoozeboard_core.tables import Entry, EntryKind, Status, User
from snoozeboard_server.api.entries import submit_entry
from snoozeboard_server.pages import formats, plots, timelines
from snoozeboard_server.pages.headings import Heading
from snoozeboard_server.pages.page_context import Member, Typed, Visit

router = APIRouter()

_LISTED = 50
_LOG_TAIL = 64 << 10


@router.get("/challenges/{slug}/entries")
def show_entries(slug: str, page: Visit, user: Member, before: int | None = None) -> Response:
    with page.site.read() as db:
        challenge = challenges.get_for(db, slug, user)
        announcement = announcements.latest(db, challenge)
        found = entries.visible(db, challenge=challenge, user=user, limit=_LISTED + 1, before=before)
        listed = entry_views.describe_each(db, found[:_LISTED], user)
        view = challenge_views.describe(db, challenge, user)
    return page.show(
        "entries.html",
        challenge=Heading.of(challenge, page.site.clock()),
        view=view,
        announcement=announcement,
        entries=listed,
        before=before,
        older=len(found) > _LISTED,
        best_is_final=challenge.file.best_is_final,
    )


@router.post("/challenges/{slug}/entries")
async def upload(
    slug: str,
    page: Visit,
    user: Member,
    idempotency_key: Annotated[str | None, Header(pattern=r"^[ -~]{1,200}$")] = None,
) -> Response:
    page.if_refused(lambda: show_entries(slug, page, user))
    entry = await submit_entry(
        slug=slug, request=page.request, site=page.site, user=user, idempotency_key=idempotency_key
    )
    return page.go(f"/entries/{entry.id}")


@router.post("/challenges/{slug}/terms")
def accept_terms(slug: str, page: Visit, user: Member, digest: Typed = "") -> Response:
    page.if_refused(lambda: show_entries(slug, page, user))
    with page.site.write() as db:
        terms.accept(db, challenge=challenges.get_for(db, slug, user), user=user, shown=digest)
    return page.go(f"/challenges/{slug}/entries", notice="accepted")


def _opened_by_publication(db: Session, entry: Entry, user: User) -> dict[str, Any]:
    opened = entry.status is Status.SCORED and finals.may_see_details(
        entry.challenge, user, late=entry.sent_late
    )
    drawn = []
    if opened and entry.challenge.file.kind.scorer.has_curves:
        drawn = [(f"Entry {entry.id}", entry_views.curves(entry_views.score_on(db, entry, None, user), user))]
    checks = reproducibility.shown(db, entry, user) if opened and entry.kind is EntryKind.CODE else None
    return {"opened": opened, "curves": plots.plot_curves(drawn) if drawn else [], "checks": checks}


@router.get("/entries/{entry_id}")
def show_entry(entry_id: int, page: Visit, user: Member) -> Response:
    with page.site.read() as db:
        entry = entries.get(db, entry_id, user=user)
        context = {
            "challenge": Heading.of(entry.challenge, page.site.clock()),
            "entry": entry_views.describe(db, entry, user),
            "earlier": [each for each in entry_views.history(db, entry, user) if not each.current],
            "may_withdraw": withdrawal.obstacle(entry, user) is None,
            "ladder": Policy.for_entry(entry, None).ladder and not entry.baseline,
            "platform_failed": lifecycle.PLATFORM_FAILED,
            **_opened_by_publication(db, entry, user),
            **timelines.of_entry(db, entry, user),
        }
    log = entries.log(page.site, entry)
    return page.show(
        "entry.html", log=formats.log_text(log[-_LOG_TAIL:]), log_cut=len(log) > _LOG_TAIL, **context
    )


@router.post("/entries/{entry_id}/cancel")
def cancel(entry_id: int, page: Visit, user: Member) -> Response:
    page.if_refused(lambda: show_entry(entry_id, page, user))
    with page.site.write() as db:
        lifecycle.cancel(db, entry=entries.get(db, entry_id, user=user), by=user)
    return page.go(f"/entries/{entry_id}")


@router.post("/entries/{entry_id}/withdraw")
def withdraw(entry_id: int, page: Visit, user: Member) -> Response:
    page.if_refused(lambda: show_entry(entry_id, page, user))
    with page.site.write() as db:
        withdrawal.withdraw(db, entry=entries.get(db, entry_id, user=user), by=user)
    return page.go(f"/entries/{entry_id}")


@router.post("/entries/{entry_id}/choose")
def choose(entry_id: int, page: Visit, user: Member) -> Response:
    page.if_refused(lambda: show_entry(entry_id, page, user))
    with page.site.write() as db:
        challenge = entries.get(db, entry_id, user=user).challenge
        finals.choose(db, challenge=challenge, team=accounts.team_of(user), entry_id=entry_id)
    return page.go(f"/challenges/{challenge.slug}/entries", notice="chosen")
