"""Organisers' pages for one challenge."""

from typing import Annotated, Any

from fastapi import Depends, Form, Response
from sqlalchemy.orm import Session

from snoozeboard_core.accounts import accounts, audit
from snoozeboard_core.boards import finals
from snoozeboard_core.boards.leaderboard import SIGNIFICANCE
from snoozeboard_core.challenges import announcements, moderation, participation
from snoozeboard_core.entries import entries, inspection, phases
from snoozeboard_core.errors import Invalid, NotFound
from snoozeboard_core.reproducibility import reproducibility
from snoozeboard_core.runs import planning
from snoozeboard_core.tables import Board, Challenge
from snoozeboard_server.pages import paging, plots
from snoozeboard_server.pages.page_context import Organiser, PageRouter, Typed, Visit, require_organiser
from snoozeboard_server.routing import CurrentChallenge, Read, Write

router = PageRouter(prefix="/challenges/{slug}/manage", dependencies=[Depends(require_organiser)])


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
def show_overview(challenge: CurrentChallenge, db: Read, page: Visit) -> Response:
    return page.show("overview.html", challenge, **_state(db, challenge))


@router.post("/open")
def open_draft(challenge: CurrentChallenge, db: Write, page: Visit, user: Organiser) -> Response:
    moderation.open_draft(db, challenge=challenge, by=user)
    return page.go(f"/challenges/{challenge.slug}/manage", notice="opened")


@router.get("/announce")
def show_announce(challenge: CurrentChallenge, db: Read, page: Visit) -> Response:
    return page.show(
        "announce.html",
        challenge,
        people=len(announcements.recipients(db, challenge)),
        mails=page.site.settings.smtp_url is not None,
        longest_title=announcements.LONGEST_TITLE,
        longest_text=announcements.LONGEST_TEXT,
    )


@router.form("/announce", show_announce, keep=["title", "text", "email"])
def announce(
    challenge: CurrentChallenge,
    db: Write,
    page: Visit,
    user: Organiser,
    title: Typed = "",
    text: Typed = "",
    email: Annotated[bool, Form()] = False,
) -> Response:
    posted = announcements.post(db, challenge=challenge, title=title, text=text, email=email, by=user)
    notice = "announced-by-mail" if posted.emails else "announced"
    return page.go(f"/challenges/{challenge.slug}/announcements", notice=notice)


@router.post("/announcements/{announcement_id}/delete")
def delete_announcement(
    challenge: CurrentChallenge, announcement_id: int, db: Write, page: Visit, user: Organiser
) -> Response:
    announcements.remove(db, challenge=challenge, announcement_id=announcement_id, by=user)
    return page.go(f"/challenges/{challenge.slug}/announcements", notice="unannounced")


@router.get("/finalise")
def confirm_finalise(challenge: CurrentChallenge, db: Read, page: Visit) -> Response:
    return page.show("finalise.html", challenge, **_state(db, challenge))


@router.post("/finalise")
def finalise(challenge: CurrentChallenge, db: Write, page: Visit, user: Organiser) -> Response:
    planning.finalise(db, challenge=challenge, by=user)
    return page.go(f"/challenges/{challenge.slug}/manage")


@router.get("/publish")
def confirm_publish(challenge: CurrentChallenge, db: Read, page: Visit) -> Response:
    return page.show("publish.html", challenge, **_state(db, challenge))


@router.form("/publish", show_overview)
def publish(challenge: CurrentChallenge, db: Write, page: Visit, user: Organiser) -> Response:
    finals.publish(db, challenge=challenge, by=user)
    return page.go(f"/challenges/{challenge.slug}")


@router.form("/grants", show_overview, keep=["team", "phase", "reason"])
def grant(
    challenge: CurrentChallenge,
    db: Write,
    page: Visit,
    user: Organiser,
    team: Typed = "",
    phase: Typed = "",
    reason: Typed = "",
) -> Response:
    found = accounts.get_team(db, team)
    moderation.grant_entry(db, challenge=challenge, team=found, phase=phase or None, reason=reason, by=user)
    return page.go(f"/challenges/{challenge.slug}/manage", notice="granted")


@router.get("/reproducibility")
def show_reproducibility(challenge: CurrentChallenge, db: Read, page: Visit, part: int = 1) -> Response:
    table = reproducibility.table(db, challenge)
    return page.show("reproducibility.html", challenge, table=table, part=paging.part(table, part))


@router.get("/audit")
def show_audit_log(challenge: CurrentChallenge, db: Read, page: Visit, part: int = 1) -> Response:
    return page.show("audit.html", challenge, part=paging.part_of_rows(db, audit.about(challenge), part))


@router.get("/compare")
def compare(
    challenge: CurrentChallenge,
    db: Read,
    page: Visit,
    user: Organiser,
    first: int | None = None,
    second: int | None = None,
    board: Board = Board.PROVISIONAL,
) -> Response:
    pair = None
    if first is not None and second is not None:
        try:
            one, other = (entries.get(db, each, user=user) for each in (first, second))
            if one.challenge_id != challenge.id:
                raise Invalid(f"Entry {first} belongs to another challenge. Compare it there.")
            pair = inspection.compare(db, one, other, board=board, user=user)
        except (Invalid, NotFound) as error:
            page.status, page.error = 422, str(error)
    asked = {"first": first, "second": second, "board": board}
    plot = pair and plots.plot_pair(pair)
    return page.show("compare.html", challenge, pair=pair, plot=plot, significance=SIGNIFICANCE, **asked)
