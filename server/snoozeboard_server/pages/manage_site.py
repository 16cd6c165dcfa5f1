"""Organisers' pages for the whole site: the queue, the platform's faults and the accounts."""

from typing import Annotated

from fastapi import Depends, Form, Response

from snoozeboard_core.accounts import accounts, addresses, administration, deletion, signin, teams
from snoozeboard_core.challenges import renaming
from snoozeboard_core.entries import interventions
from snoozeboard_core.jobs import queue_views
from snoozeboard_core.mail import notices, outbox
from snoozeboard_server.pages import paging
from snoozeboard_server.pages.page_context import Organiser, PageRouter, Typed, Visit, require_organiser
from snoozeboard_server.routing import Account, Read, Write

router = PageRouter(prefix="/manage", dependencies=[Depends(require_organiser)])


@router.get("")
def show_queue(db: Read, page: Visit, part: int = 1) -> Response:
    queue = queue_views.describe(db)
    return page.show(
        "queue.html",
        queue=queue,
        part=paging.part(queue.runs, part),
        waiting=administration.waiting(db),
        mail=outbox.backlog(db),
        mails=page.site.settings.smtp_url is not None,
    )


@router.form("/runs/{run_id}/retry", show_queue)
def retry(run_id: int, db: Write, page: Visit, user: Organiser) -> Response:
    interventions.retry(db, run_id=run_id, by=user)
    return page.go("/manage", notice="retried")


@router.get("/accounts")
def show_accounts(page: Visit, q: str = "", part: int = 1) -> Response:
    with page.site.read() as db:
        found, waiting = paging.part_of_rows(db, administration.matching(q), part), administration.waiting(db)
    return page.show("accounts.html", part=found, q=q, waiting=waiting, days=signin.HANDED_LINK.days)


@router.form("/accounts", show_accounts, keep=["email"])
def add_account(page: Visit, user: Organiser, email: Typed = "") -> Response:
    with page.site.write() as db:
        added = administration.add(db, email=email, by=user)
        page.handed = added.email, signin.password_link(db, user=added, by=user, base=page.base)
    return show_accounts(page)


@router.form("/accounts/{user_id}/link", show_accounts)
def make_link(user_id: int, page: Visit, user: Organiser) -> Response:
    with page.site.write() as db:
        holder = administration.get(db, user_id)
        page.handed = holder.email, signin.password_link(db, user=holder, by=user, base=page.base)
    return show_accounts(page)


@router.form("/accounts/{user_id}/approve", show_accounts)
def approve(account: Account, db: Write, page: Visit, user: Organiser) -> Response:
    administration.approve(db, user=account, by=user)
    return page.go("/manage/accounts", notice="approved")


@router.form("/accounts/{user_id}/decline", show_accounts)
def decline(account: Account, db: Write, page: Visit, user: Organiser) -> Response:
    administration.decline(db, user=account, by=user)
    return page.go("/manage/accounts", notice="declined")


@router.form("/accounts/{user_id}/remove", show_accounts)
def remove_from_team(
    account: Account, db: Write, page: Visit, user: Organiser, reason: Typed = ""
) -> Response:
    teams.remove(db, user=account, reason=reason, by=user)
    return page.go("/manage/accounts", notice="removed")


@router.form("/teams/rename", show_accounts, keep=["team", "name", "reason"])
def rename_team(
    db: Write, page: Visit, user: Organiser, team: Typed = "", name: Typed = "", reason: Typed = ""
) -> Response:
    renaming.by_organiser(db, team=accounts.get_team(db, team), name=name, reason=reason, by=user)
    return page.go("/manage/accounts", notice="renamed")


@router.get("/accounts/{user_id}")
def show_account(account: Account, db: Read, page: Visit) -> Response:
    return page.show(
        "manage_account.html",
        account=account,
        awaited=addresses.awaited(db, account),
        waiting=administration.waiting(db),
        mails=notices.can_mail_links(page.site.settings),
    )


@router.form("/accounts/{user_id}/email", show_account, keep=["email"])
def change_address(account: Account, db: Write, page: Visit, user: Organiser, email: Typed = "") -> Response:
    changed = addresses.change(db, user=account, email=email, by=user)
    return page.go(f"/manage/accounts/{account.id}", notice="address" if changed else "confirm")


@router.form("/accounts/{user_id}/organiser", show_account)
def set_organiser(
    account: Account, db: Write, page: Visit, user: Organiser, organiser: Annotated[bool, Form()]
) -> Response:
    administration.set_organiser(db, user=account, organiser=organiser, by=user)
    return page.go("/account" if account.id == user.id else f"/manage/accounts/{account.id}", notice="role")


@router.form("/accounts/{user_id}/suspend", show_account)
def suspend(account: Account, db: Write, page: Visit, user: Organiser, reason: Typed = "") -> Response:
    administration.suspend(db, user=account, reason=reason, by=user)
    return page.go(f"/manage/accounts/{account.id}", notice="suspended")


@router.form("/accounts/{user_id}/restore", show_account)
def restore(account: Account, db: Write, page: Visit, user: Organiser) -> Response:
    administration.restore(db, user=account, by=user)
    return page.go(f"/manage/accounts/{account.id}", notice="restored")


@router.form("/accounts/{user_id}/delete", show_account)
def delete_account(account: Account, db: Write, page: Visit, user: Organiser) -> Response:
    deletion.erase(db, user=account, by=user)
    return page.go("/" if account.id == user.id else "/manage/accounts", notice="deleted")
