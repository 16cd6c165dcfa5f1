"""Signing up, in and out; passwords; API tokens; changing one's address and deleting one's account."""

from fastapi import Response

from snoozeboard_core.accounts import addresses, deletion, passwords, signin, tokens
from snoozeboard_core.mail import notices
from snoozeboard_server.access import session_cookie
from snoozeboard_server.pages.guards import local_path
from snoozeboard_server.pages.page_context import Member, PageRouter, Typed, Visit
from snoozeboard_server.routing import Write

router = PageRouter()


@router.get("/signin")
def show_sign_in(page: Visit, next: str = "/") -> Response:
    return page.show("sign_in.html", next=local_path(next))


@router.form("/signin", show_sign_in, keep=["email"])
def sign_in(page: Visit, email: Typed = "", password: Typed = "", next: Typed = "/") -> Response:
    session = signin.sign_in(page.site, email=email, password=password, source=page.source)
    return page.go(local_path(next), session=session)


@router.get("/signup")
def show_sign_up(page: Visit, next: str = "/") -> Response:
    return page.show("sign_up.html", next=local_path(next), shortest=passwords.SHORTEST)


@router.form("/signup", show_sign_up, keep=["email"])
def sign_up(page: Visit, email: Typed = "", password: Typed = "", next: Typed = "/") -> Response:
    session = signin.sign_up(page.site, email=email, password=password, source=page.source)
    return page.go(local_path(next) if next.startswith("/join/") else "/team", session=session)


@router.post("/signout")
def sign_out(page: Visit) -> Response:
    if page.user:
        with page.site.write() as db:
            signin.sign_out(db, page.request.cookies[session_cookie(page.request)])
    return page.go("/", session="")


@router.get("/forgot")
def show_forgot(page: Visit) -> Response:
    return page.show("forgot.html", mails=notices.can_mail_links(page.site.settings))


@router.form("/forgot", show_forgot, keep=["email"])
def mail_link(db: Write, page: Visit, email: Typed = "") -> Response:
    signin.mail_password_link(db, email=email, source=page.source)
    return page.go("/signin", notice="mailed")


@router.get("/reset")
def show_reset(page: Visit) -> Response:
    return page.show("reset.html", shortest=passwords.SHORTEST)


@router.form("/reset", show_reset, keep=["secret"])
def reset(page: Visit, secret: Typed = "", password: Typed = "") -> Response:
    session = signin.reset_password(page.site, secret=secret.strip(), password=password)
    return page.go("/", notice="password", session=session)


@router.get("/account")
def show_account(page: Visit, user: Member) -> Response:
    with page.site.read() as db:
        held, awaited = tokens.owned_by(db, user), addresses.awaited(db, user)
        address = notices.base_url(db, page.base)
    return page.show(
        "account.html",
        tokens=held,
        address=address,
        awaited=awaited,
        mails=notices.can_mail_links(page.site.settings),
        shortest=passwords.SHORTEST,
    )


@router.form("/account/password", show_account)
def change_password(page: Visit, user: Member, current: Typed = "", password: Typed = "") -> Response:
    session = signin.change_password(
        page.site, user=user, current=current, password=password, source=page.source
    )
    return page.go("/account", notice="password", session=session)


@router.form("/account/email", show_account, keep=["email"])
def change_address(page: Visit, user: Member, email: Typed = "", password: Typed = "") -> Response:
    with signin.confirmed(page.site, user=user, password=password, source=page.source) as (db, own):
        changed = addresses.change(db, user=own, email=email, by=own)
    return page.go("/account", notice="address" if changed else "confirm")


@router.get("/account/address")
def show_address_link(page: Visit) -> Response:
    return page.show("confirm_address.html")


@router.form("/account/address", show_address_link, keep=["secret"])
def confirm_address(db: Write, page: Visit, secret: Typed = "") -> Response:
    addresses.confirm(db, secret.strip())
    return page.go("/account" if page.user else "/signin", notice="address")


@router.form("/account/delete", show_account)
def delete_account(page: Visit, user: Member, password: Typed = "") -> Response:
    with signin.confirmed(page.site, user=user, password=password, source=page.source) as (db, own):
        deletion.erase(db, user=own, by=own)
    return page.go("/", notice="deleted", session="")


@router.form("/account/tokens", show_account)
def create_token(page: Visit, user: Member, name: Typed = "") -> Response:
    with page.site.write() as db:
        page.handed = tokens.create(db, user=user, name=name)
    return show_account(page, user)


@router.form("/account/tokens/{token_id}/revoke", show_account)
def revoke_token(token_id: int, db: Write, page: Visit, user: Member) -> Response:
    tokens.revoke(db, user=user, token_id=token_id)
    return page.go("/account", notice="revoked")
