"""What people do to their own accounts and teams, and what organisers do to anyone's."""

from fastapi import Request, Response
from pydantic import BaseModel
from sqlalchemy.orm import Session

from snoozeboard_core.accounts import accounts, addresses, administration, audit, deletion, signin, teams
from snoozeboard_core.accounts.administration import AccountView
from snoozeboard_core.challenges import exports, renaming
from snoozeboard_core.tables import Team, User
from snoozeboard_server.access import CurrentUser, Organiser, Site, source_of
from snoozeboard_server.api.organisers import Order
from snoozeboard_server.replies import Bom, Format, Limit, Offset, table
from snoozeboard_server.routing import Account, Read, Router, Write

router = Router(tags=["people"])


class Name(Order):
    name: str


class Renaming(Name):
    team: str  # its present name
    reason: str


class Address(Order):
    email: str


class Password(Order):
    password: str


class OwnAddress(Address, Password):
    pass


class Reason(Order):
    reason: str


class Role(Order):
    organiser: bool


class TeamView(BaseModel):
    name: str
    members: list[str]  # the longest-standing first
    lead: str | None  # the one who may remove others


def _describe_team(db: Session, team: Team) -> TeamView:
    members = teams.members(db, team)
    lead = teams.lead(members)
    return TeamView(
        name=team.name, members=[each.email for each in members], lead=lead.email if lead else None
    )


def _change_address(db: Session, user: User, email: str, by: User) -> AccountView:
    addresses.change(db, user=user, email=email, by=by)
    return administration.describe(user, unconfirmed_email=addresses.awaited(db, user))


@router.put("/me/email")
def change_own_address(order: OwnAddress, request: Request, site: Site, user: CurrentUser) -> AccountView:
    """If the site sends email, the change takes effect when the confirmation link is opened."""
    with signin.confirmed(site, user=user, password=order.password, source=source_of(request)) as (db, own):
        return _change_address(db, own, order.email, own)


@router.post("/me/delete")
def delete_own_account(order: Password, request: Request, site: Site, user: CurrentUser) -> AccountView:
    """Your personal data is erased. Your team's entries and results stay."""
    with signin.confirmed(site, user=user, password=order.password, source=source_of(request)) as (db, own):
        deletion.erase(db, user=own, by=own)
        return administration.describe(own)


@router.get("/team")
def get_team(db: Read, user: CurrentUser) -> TeamView:
    return _describe_team(db, accounts.team_of(user))


@router.put("/team/name")
def rename_own_team(order: Name, db: Write, user: CurrentUser) -> TeamView:
    return _describe_team(db, renaming.by_member(db, user=user, name=order.name))


@router.post("/team/remove")
def remove_member(order: Address, db: Write, user: CurrentUser) -> TeamView:
    """Only for the longest-standing member, and not while the team is in an unpublished challenge."""
    teams.remove_member(db, by=user, email=order.email)
    return _describe_team(db, accounts.team_of(user))


@router.post("/teams/rename")
def rename_team(order: Renaming, db: Write, user: Organiser) -> TeamView:
    """For organisers. The reason is shown on any published leaderboard that this changes."""
    team = accounts.get_team(db, order.team)
    renaming.by_organiser(db, team=team, name=order.name, reason=order.reason, by=user)
    return _describe_team(db, team)


@router.get("/accounts", response_model=list[AccountView])
def list_accounts(
    site: Site,
    user: Organiser,
    q: str = "",
    limit: Limit = None,
    offset: Offset = 0,
    format: Format = "json",
    bom: Bom = False,
) -> list[AccountView] | Response:
    """For organisers, like all routes under this path. `q` searches email addresses and team names."""
    with site.read() as db:
        found = db.scalars(administration.matching(q).offset(offset).limit(limit)).all()
    if format == "json":
        return [administration.describe(each) for each in found]
    with site.write() as db:
        audit.note(db, by=user, action="export accounts")
    return table(exports.accounts_csv(found), name="accounts", bom=bom)


@router.put("/accounts/{user_id}/email")
def change_address(account: Account, order: Address, db: Write, user: Organiser) -> AccountView:
    return _change_address(db, account, order.email, user)


@router.put("/accounts/{user_id}/organiser")
def set_organiser(account: Account, order: Role, db: Write, user: Organiser) -> AccountView:
    """Grant or remove the organiser role. The last organiser cannot be removed."""
    administration.set_organiser(db, user=account, organiser=order.organiser, by=user)
    return administration.describe(account)


@router.post("/accounts/{user_id}/suspend")
def suspend(account: Account, order: Reason, db: Write, user: Organiser) -> AccountView:
    """Sign the user out, revoke their API tokens and block sign-in."""
    administration.suspend(db, user=account, reason=order.reason, by=user)
    return administration.describe(account)


@router.post("/accounts/{user_id}/restore")
def restore(account: Account, db: Write, user: Organiser) -> AccountView:
    administration.restore(db, user=account, by=user)
    return administration.describe(account)


@router.post("/accounts/{user_id}/remove")
def remove_from_team(account: Account, order: Reason, db: Write, user: Organiser) -> AccountView:
    """Remove the user from their team, even while it is competing in a challenge."""
    teams.remove(db, user=account, reason=order.reason, by=user)
    return administration.describe(account)


@router.delete("/accounts/{user_id}")
def delete_account(account: Account, db: Write, user: Organiser) -> AccountView:
    deletion.erase(db, user=account, by=user)
    return administration.describe(account)
