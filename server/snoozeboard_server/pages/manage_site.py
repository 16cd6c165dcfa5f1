"""Organisers' pages for the whole site: the queue, the platform's faults and the accounts."""

from fastapi import APIRouter, Depends, Response

from snoozeboard_core.accounts import accounts, administration, signin, teams
from snoozeboard_core.challenges import renaming
from snoozeboard_core.entries import lifecycle
from snoozeboard_core.jobs import queue_views
from snoozeboard_core.mail import outbox
from snoozeboard_server.pages import paging
from snoozeboard_server.pages.page_context import Organiser, Page, Typed, Visit, require_organiser

router = APIRouter(prefix="/manage", dependencies=[Depends(require_organiser)])


@router.get("")
def show_queue(page: Visit, part: int = 1) -> Response:
    with page.site.read() as db:
        queue, waiting, mail = queue_views.describe(db), administration.waiting(db), outbox.backlog(db)
    return page.show(
        "queue.html",
        queue=queue,
        part=paging.part(queue.runs, part),
        waiting=waiting,
        mail=mail,
        mails=page.site.settings.smtp_url is not None,
    )


@router.post("/runs/{run_id}/retry")
def retry(run_id: int, page: Visit, user: Organiser) -> Response:
    page.if_refused(lambda: show_queue(page))
    with page.site.write() as db:
        lifecycle.retry(db, run_id=run_id, by=user)
    return page.go("/manage", notice="retried")


def _accounts(page: Page, q: str = "", part: int = 1, link: tuple[str, str] | None = None) -> Response:
    with page.site.read() as db:
        found, waiting = paging.part_of_rows(db, administration.matching(q), part), administration.waiting(db)
    return page.show(
        "accounts.html",
        part=found,
        q=q,
        link=link,
        waiting=waiting,
        days=signin.HANDED_LINK.days,
    )


@router.get("/accounts")
def show_accounts(page: Visit, q: str = "", part: int = 1) -> Response:
    return _accounts(page, q, part)


@router.post("/accounts")
def add_account(page: Visit, user: Organiser, email: Typed = "") -> Response:
    page.if_refused(lambda: _accounts(page), email=email)
    with page.site.write() as db:
        added = administration.add(db, email=email, by=user)
        link = signin.password_link(db, user=added, by=user, base=page.base)
    return _accounts(page, link=(added.email, link))


@router.post("/accounts/{user_id}/link")
def make_link(user_id: int, page: Visit, user: Organiser) -> Response:
    page.if_refused(lambda: _accounts(page))
    with page.site.write() as db:
        holder = administration.get(db, user_id)
        link = signin.password_link(db, user=holder, by=user, base=page.base)
    return _accounts(page, link=(holder.email, link))


@router.post("/accounts/{user_id}/approve")
def approve(user_id: int, page: Visit, user: Organiser) -> Response:
    page.if_refused(lambda: _accounts(page))
    with page.site.write() as db:
        administration.approve(db, user=administration.get(db, user_id), by=user)
    return page.go("/manage/accounts", notice="approved")


@router.post("/accounts/{user_id}/decline")
def decline(user_id: int, page: Visit, user: Organiser) -> Response:
    page.if_refused(lambda: _accounts(page))
    with page.site.write() as db:
        administration.decline(db, user=administration.get(db, user_id), by=user)
    return page.go("/manage/accounts", notice="declined")


@router.post("/accounts/{user_id}/remove")
def remove_from_team(user_id: int, page: Visit, user: Organiser, reason: Typed = "") -> Response:
    page.if_refused(lambda: _accounts(page))
    with page.site.write() as db:
        teams.remove(db, user=administration.get(db, user_id), reason=reason, by=user)
    return page.go("/manage/accounts", notice="removed")


@router.post("/teams/rename")
def rename_team(
    page: Visit, user: Organiser, team: Typed = "", name: Typed = "", reason: Typed = ""
) -> Response:
    page.if_refused(lambda: _accounts(page), team=team, name=name, reason=reason)
    with page.site.write() as db:
        renaming.by_organiser(db, team=accounts.get_team(db, team), name=name, reason=reason, by=user)
    return page.go("/manage/accounts", notice="renamed")
