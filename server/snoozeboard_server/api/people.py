"""What people do to their own accounts and teams, and what organisers do to anyone's."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel
from sqlalchemy.orm import Session

from snoozeboard_core.accounts import (
    accounts,
    addresses,
    administration,
    audit,
    deletion,
    roles,
    signin,
    teams,
)
from snoozeboard_core.accounts.administration import AccountView
from snoozeboard_core.challenges import listings, renaming
from snoozeboard_core.tables import LARGEST_ID, Team, User
from snoozeboard_server.access import CurrentUser, Organiser, Site, source_of
from snoozeboard_server.api.organisers import Order
from snoozeboard_server.replies import Bom, table

router = APIRouter(tags=["people"])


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
def get_team(site: Site, user: CurrentUser) -> TeamView:
    with site.read() as db:
        return _describe_team(db, accounts.team_of(user))


@router.put("/team/name")
def rename_own_team(order: Name, site: Site, user: CurrentUser) -> TeamView:
    with site.write() as db:
        return _describe_team(db, renaming.by_member(db, user=user, name=order.name))


@router.post("/team/remove")
def remove_member(order: Address, site: Site, user: CurrentUser) -> TeamView:
    """Only for the longest-standing member, and not while the team is in an unpublished challenge."""
    with site.write() as db:
        teams.remove_member(db, by=user, email=order.email)
        return _describe_team(db, accounts.team_of(user))


@router.post("/teams/rename")
def rename_team(order: Renaming, site: Site, user: Organiser) -> TeamView:
    """For organisers. The reason is shown on any published leaderboard that this changes."""
    with site.write() as db:
        team = accounts.get_team(db, order.team)
        renaming.by_organiser(db, team=team, name=order.name, reason=order.reason, by=user)
        return _describe_team(db, team)


@router.get("/accounts", response_model=list[AccountView])
def list_accounts(
    site: Site,
    user: Organiser,
    q: str = "",
    limit: Annotated[int | None, Query(ge=1, le=LARGEST_ID)] = None,
    offset: Annotated[int, Query(ge=0, le=LARGEST_ID)] = 0,
    format: Literal["json", "csv"] = "json",
    bom: Bom = False,
) -> list[AccountView] | Response:
    """For organisers, like all routes under this path. `q` searches email addresses and team names."""
    with site.read() as db:
        found = db.scalars(administration.matching(q).offset(offset).limit(limit)).all()
    if format == "json":
        return [administration.describe(each) for each in found]
    with site.write() as db:
        audit.note(db, by=user, action="export accounts")
    return table(listings.accounts_csv(found), name="accounts", bom=bom)


@router.put("/accounts/{user_id}/email")
def change_address(user_id: int, order: Address, site: Site, user: Organiser) -> AccountView:
    with site.write() as db:
        return _change_address(db, administration.get(db, user_id), order.email, user)


@router.put("/accounts/{user_id}/organiser")
def set_organiser(user_id: int, order: Role, site: Site, user: Organiser) -> AccountView:
    """Grant or remove the organiser role. The last organiser cannot be removed."""
    with site.write() as db:
        roles.set_organiser(
            db, user=(found := administration.get(db, user_id)), organiser=order.organiser, by=user
        )
        return administration.describe(found)


@router.post("/accounts/{user_id}/suspend")
def suspend(user_id: int, order: Reason, site: Site, user: Organiser) -> AccountView:
    """Sign the user out, revoke their API tokens and block sign-in."""
    with site.write() as db:
        roles.suspend(db, user=(found := administration.get(db, user_id)), reason=order.reason, by=user)
        return administration.describe(found)


@router.post("/accounts/{user_id}/restore")
def restore(user_id: int, site: Site, user: Organiser) -> AccountView:
    with site.write() as db:
        roles.restore(db, user=(found := administration.get(db, user_id)), by=user)
        return administration.describe(found)


@router.post("/accounts/{user_id}/remove")
def remove_from_team(user_id: int, order: Reason, site: Site, user: Organiser) -> AccountView:
    """Remove the user from their team, even while it is competing in a challenge."""
    with site.write() as db:
        teams.remove(db, user=(found := administration.get(db, user_id)), reason=order.reason, by=user)
        return administration.describe(found)


@router.delete("/accounts/{user_id}")
def delete_account(user_id: int, site: Site, user: Organiser) -> AccountView:
    with site.write() as db:
        deletion.erase(db, user=(found := administration.get(db, user_id)), by=user)
        return administration.describe(found)
