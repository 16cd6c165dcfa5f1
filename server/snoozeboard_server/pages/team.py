"""Founding a team, inviting people into it, renaming it, joining and leaving."""

from fastapi import APIRouter, Response

from snoozeboard_core.accounts import teams
from snoozeboard_core.challenges import renaming
from snoozeboard_core.mail import notices
from snoozeboard_server.pages.page_context import Member, Page, Typed, Visit

router = APIRouter()


def _team(page: Page, user: Member, link: str | None) -> Response:
    if user.team is None:
        return page.show("no_team.html")
    with page.site.read() as db:
        return page.show(
            "team.html",
            members=(members := teams.members(db, user.team)),
            lead=teams.lead(members),
            published=bool(renaming.published(db, user.team)),
            invitations=teams.invitations(db, user.team),
            competing=teams.competing_in(db, user.team),
            link=link,
            mails=notices.can_mail_links(page.site.settings),
        )


@router.get("/team")
def show_team(page: Visit, user: Member) -> Response:
    return _team(page, user, None)


@router.post("/team")
def found(page: Visit, user: Member, name: Typed = "") -> Response:
    page.if_refused(lambda: show_team(page, user), name=name)
    with page.site.write() as db:
        teams.found(db, user=user, name=name)
    return page.go("/team")


@router.post("/team/invitations")
def invite(page: Visit, user: Member, email: Typed = "") -> Response:
    page.if_refused(lambda: show_team(page, user), email=email)
    with page.site.write() as db:
        link = teams.invite(db, by=user, email=email, base=page.base)
    return _team(page, user, link)


@router.post("/team/invitations/{handle}/withdraw")
def withdraw(handle: str, page: Visit, user: Member) -> Response:
    page.if_refused(lambda: show_team(page, user))
    with page.site.write() as db:
        teams.withdraw(db, by=user, handle=handle)
    return page.go("/team", notice="withdrawn")


@router.post("/team/name")
def rename(page: Visit, user: Member, name: Typed = "") -> Response:
    page.if_refused(lambda: show_team(page, user), name=name)
    with page.site.write() as db:
        renaming.by_member(db, user=user, name=name)
    return page.go("/team", notice="renamed")


@router.post("/team/remove")
def remove_member(page: Visit, user: Member, member: Typed = "") -> Response:
    page.if_refused(lambda: show_team(page, user))
    with page.site.write() as db:
        teams.remove_member(db, by=user, email=member)
    return page.go("/team", notice="removed")


@router.post("/team/leave")
def leave(page: Visit, user: Member) -> Response:
    page.if_refused(lambda: show_team(page, user))
    with page.site.write() as db:
        teams.leave(db, user=user)
    return page.go("/team", notice="left")


@router.get("/join/{handle}")
def show_invitation(handle: str, page: Visit) -> Response:
    with page.site.read() as db:
        return page.show("join.html", team=teams.invitation(db, handle).team.name, handle=handle)


@router.post("/join/{handle}")
def join(handle: str, page: Visit, user: Member, secret: Typed = "") -> Response:
    page.if_refused(lambda: show_invitation(handle, page), secret=secret)
    with page.site.write() as db:
        teams.join(db, user=user, handle=handle, secret=secret.strip())
    return page.go("/team")
