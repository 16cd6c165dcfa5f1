"""What organisers do to one account."""

from typing import Annotated

from fastapi import APIRouter, Depends, Form, Response

from snoozeboard_core.accounts import addresses, administration, deletion, roles
from snoozeboard_core.mail import notices
from snoozeboard_server.pages.page_context import Organiser, Typed, Visit, require_organiser

router = APIRouter(prefix="/manage/accounts/{user_id}", dependencies=[Depends(require_organiser)])


@router.get("")
def show_account(user_id: int, page: Visit) -> Response:
    with page.site.read() as db:
        account = administration.get(db, user_id)
        return page.show(
            "manage_account.html",
            account=account,
            awaited=addresses.awaited(db, account),
            waiting=administration.waiting(db),
            mails=notices.can_mail_links(page.site.settings),
        )


@router.post("/email")
def change_address(user_id: int, page: Visit, user: Organiser, email: Typed = "") -> Response:
    page.if_refused(lambda: show_account(user_id, page), email=email)
    with page.site.write() as db:
        changed = addresses.change(db, user=administration.get(db, user_id), email=email, by=user)
    return page.go(f"/manage/accounts/{user_id}", notice="address" if changed else "confirm")


@router.post("/organiser")
def set_organiser(user_id: int, page: Visit, user: Organiser, organiser: Annotated[bool, Form()]) -> Response:
    page.if_refused(lambda: show_account(user_id, page))
    with page.site.write() as db:
        roles.set_organiser(db, user=administration.get(db, user_id), organiser=organiser, by=user)
    return page.go("/account" if user_id == user.id else f"/manage/accounts/{user_id}", notice="role")


@router.post("/suspend")
def suspend(user_id: int, page: Visit, user: Organiser, reason: Typed = "") -> Response:
    page.if_refused(lambda: show_account(user_id, page))
    with page.site.write() as db:
        roles.suspend(db, user=administration.get(db, user_id), reason=reason, by=user)
    return page.go(f"/manage/accounts/{user_id}", notice="suspended")


@router.post("/restore")
def restore(user_id: int, page: Visit, user: Organiser) -> Response:
    page.if_refused(lambda: show_account(user_id, page))
    with page.site.write() as db:
        roles.restore(db, user=administration.get(db, user_id), by=user)
    return page.go(f"/manage/accounts/{user_id}", notice="restored")


@router.post("/delete")
def delete_account(user_id: int, page: Visit, user: Organiser) -> Response:
    page.if_refused(lambda: show_account(user_id, page))
    with page.site.write() as db:
        deletion.erase(db, user=administration.get(db, user_id), by=user)
    return page.go("/" if user_id == user.id else "/manage/accounts", notice="deleted")
