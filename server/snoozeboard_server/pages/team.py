"""Founding a team, inviting people into it, renaming it, joining and leaving."""

from fastapi import Response

from snoozeboard_core.accounts import teams
from snoozeboard_core.challenges import renaming
from snoozeboard_core.mail import notices
from snoozeboard_server.pages.page_context import Member, PageRouter, Typed, Visit
from snoozeboard_server.routing import Read, Write

router = PageRouter()


@router.get("/team")
def show_team(page: Visit, user: Member) -> Response:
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
            mails=notices.can_mail_links(page.site.settings),
        )


@router.form("/team", show_team, keep=["name"])
def found(db: Write, page: Visit, user: Member, name: Typed = "") -> Response:
    teams.found(db, user=user, name=name)
    return page.go("/team")


@router.form("/team/invitations", show_team, keep=["email"])
def invite(page: Visit, user: Member, email: Typed = "") -> Response:
    with page.site.write() as db:
        page.handed = teams.invite(db, by=user, email=email, base=page.base)
    return show_team(page, user)


@router.form("/team/invitations/{handle}/withdraw", show_team)
def withdraw(handle: str, db: Write, page: Visit, user: Member) -> Response:
    teams.withdraw(db, by=user, handle=handle)
    return page.go("/team", notice="withdrawn")


@router.form("/team/name", show_team, keep=["name"])
def rename(db: Write, page: Visit, user: Member, name: Typed = "") -> Response:
    renaming.by_member(db, user=user, name=name)
    return page.go("/team", notice="renamed")


@router.form("/team/remove", show_team)
def remove_member(db: Write, page: Visit, user: Member, member: Typed = "") -> Response:
    teams.remove_member(db, by=user, email=member)
    return page.go("/team", notice="removed")


@router.form("/team/leave", show_team)
def leave(db: Write, page: Visit, user: Member) -> Response:
    teams.leave(db, user=user)
    return page.go("/team", notice="left")


@router.get("/join/{handle}")
def show_invitation(handle: str, db: Read, page: Visit) -> Response:
    return page.show("join.html", team=teams.invitation(db, handle).team.name, handle=handle)


@router.form("/join/{handle}", show_invitation, keep=["secret"])
def join(handle: str, db: Write, page: Visit, user: Member, secret: Typed = "") -> Response:
    teams.join(db, user=user, handle=handle, secret=secret.strip())
    return page.go("/team")
