"""Organisers' pages for one challenge."""

from collections.abc import Callable
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Form, Response
from sqlalchemy.orm import Session

from snoozeboard_core.accounts import accounts, audit
from snoozeboard_core.boards import finals
from snoozeboard_core.boards.leaderboard import SIGNIFICANCE
from snoozeboard_core.challenges import announcements, moderation, participation
from snoozeboard_core.entries import entries, inspection, phases
from snoozeboard_core.errors import Invalid, NotFound
from snoozeboard_core.reproducibility import reproducibility
from snoozeboard_core.storage import challenges
from snoozeboard_core.tables import Board, Challenge
from snoozeboard_server.pages import paging, plots
from snoozeboard_server.pages.headings import Heading
from snoozeboard_server.pages.page_context import Organiser, Page, Typed, Visit, require_organiser

router = APIRouter(prefix="/challenges/{slug}/manage", dependencies=[Depends(require_organiser)])


def _show(
    page: Page, slug: str, template: str, read: Callable[[Session, Challenge], dict[str, Any]]
) -> Response:
    with page.site.read() as db:
        challenge = challenges.get(db, slug)
        context = read(db, challenge)
    return page.show(template, challenge=Heading.of(challenge, page.site.clock()), **context)


def _state(db: Session, challenge: Challenge) -> dict[str, Any]:
    grantable = [phases.late(challenge)] if challenge.published_at else challenge.file.schedule
    return {
        "late_entries": challenge.file.rules.late_entries,
        "figures": participation.count(db, challenge),
        "outstanding": finals.outstanding(db, challenge),
        "under_way": len(finals.under_way(db, challenge)),
        "phases": [phase.name for phase in grantable if phase and phase.entries_per_team is not None],
    }


@router.get("")
def show_overview(slug: str, page: Visit) -> Response:
    return _show(page, slug, "overview.html", _state)


@router.post("/open")
def open_draft(slug: str, page: Visit, user: Organiser) -> Response:
    with page.site.write() as db:
        moderation.open_draft(db, challenge=challenges.get(db, slug), by=user)
    return page.go(f"/challenges/{slug}/manage", notice="opened")


@router.get("/announce")
def show_announce(slug: str, page: Visit) -> Response:
    def read(db: Session, challenge: Challenge) -> dict[str, Any]:
        return {
            "people": len(announcements.recipients(db, challenge)),
            "mails": page.site.settings.smtp_url is not None,
            "longest_title": announcements.LONGEST_TITLE,
            "longest_text": announcements.LONGEST_TEXT,
        }

    return _show(page, slug, "announce.html", read)


@router.post("/announce")
def announce(
    slug: str,
    page: Visit,
    user: Organiser,
    title: Typed = "",
    text: Typed = "",
    email: Annotated[bool, Form()] = False,
) -> Response:
    page.if_refused(lambda: show_announce(slug, page), title=title, text=text, email="true" * email)
    with page.site.write() as db:
        challenge = challenges.get(db, slug)
        posted = announcements.post(db, challenge=challenge, title=title, text=text, email=email, by=user)
    return page.go(
        f"/challenges/{slug}/announcements", notice="announced-by-mail" if posted.emails else "announced"
    )


@router.post("/announcements/{announcement_id}/delete")
def delete_announcement(slug: str, announcement_id: int, page: Visit, user: Organiser) -> Response:
    with page.site.write() as db:
        announcements.remove(db, challenge=challenges.get(db, slug), announcement_id=announcement_id, by=user)
    return page.go(f"/challenges/{slug}/announcements", notice="unannounced")


@router.get("/finalise")
def confirm_finalise(slug: str, page: Visit) -> Response:
    return _show(page, slug, "finalise.html", _state)


@router.post("/finalise")
def finalise(slug: str, page: Visit, user: Organiser) -> Response:
    with page.site.write() as db:
        finals.finalise(db, challenge=challenges.get(db, slug), by=user)
    return page.go(f"/challenges/{slug}/manage")


@router.get("/publish")
def confirm_publish(slug: str, page: Visit) -> Response:
    return _show(page, slug, "publish.html", _state)


@router.post("/publish")
def publish(slug: str, page: Visit, user: Organiser) -> Response:
    page.if_refused(lambda: show_overview(slug, page))
    with page.site.write() as db:
        finals.publish(db, challenge=challenges.get(db, slug), by=user)
    return page.go(f"/challenges/{slug}")


@router.post("/grants")
def grant(
    slug: str, page: Visit, user: Organiser, team: Typed = "", phase: Typed = "", reason: Typed = ""
) -> Response:
    page.if_refused(lambda: show_overview(slug, page), team=team, phase=phase, reason=reason)
    with page.site.write() as db:
        challenge, found = challenges.get(db, slug), accounts.get_team(db, team)
        moderation.grant_entry(
            db, challenge=challenge, team=found, phase=phase or None, reason=reason, by=user
        )
    return page.go(f"/challenges/{slug}/manage", notice="granted")


@router.get("/reproducibility")
def show_reproducibility(slug: str, page: Visit, part: int = 1) -> Response:
    def read(db: Session, challenge: Challenge) -> dict[str, Any]:
        table = reproducibility.table(db, challenge)
        return {"table": table, "part": paging.part(table, part)}

    return _show(page, slug, "reproducibility.html", read)


@router.get("/audit")
def show_audit_log(slug: str, page: Visit, part: int = 1) -> Response:
    return _show(
        page,
        slug,
        "audit.html",
        lambda db, challenge: {"part": paging.part_of_rows(db, audit.about(challenge), part)},
    )


@router.get("/compare")
def compare(
    slug: str,
    page: Visit,
    user: Organiser,
    first: int | None = None,
    second: int | None = None,
    board: Board = Board.PROVISIONAL,
) -> Response:
    def read(db: Session, challenge: Challenge) -> dict[str, Any]:
        pair = None
        if first is not None and second is not None:
            try:
                one, other = (entries.get(db, each, user=user) for each in (first, second))
                if one.challenge_id != challenge.id:
                    raise Invalid(f"Entry {first} belongs to another challenge. Compare it there.")
                pair = inspection.compare(db, one, other, board=board, user=user)
            except (Invalid, NotFound) as error:
                page.status, page.error = 422, str(error)
        return {
            "first": first,
            "second": second,
            "board": board,
            "pair": pair,
            "plot": pair and plots.plot_pair(pair),
            "significance": SIGNIFICANCE,
        }

    return _show(page, slug, "compare.html", read)
