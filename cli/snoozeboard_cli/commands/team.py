"""`snoozeboard team`: your own team, or any team for an organiser."""

from typing import TYPE_CHECKING, Annotated

import typer

from snoozeboard_cli.options import JsonFlag
from snoozeboard_cli.remote import connect
from snoozeboard_cli.remote.printing import show
from snoozeboard_cli.terminal import echo

if TYPE_CHECKING:
    from snoozeboard_cli.client.replies import Team

app = typer.Typer(name="team", help="Show or rename a team, or remove a member.", no_args_is_help=True)


def _team_text(team: "Team") -> str:
    members = (f"  {email}" + " (lead)" * (email == team.lead) for email in team.members)
    return "\n".join([f"Team {team.name}", *members])


@app.command("show")
def show_team(as_json: JsonFlag = False) -> None:
    """List your team's members. Organisers find any team's with `snoozeboard account list TEAM`."""
    with connect() as client:
        show(client.people.team(), _team_text, as_json=as_json)


@app.command()
def rename(
    name: Annotated[str, typer.Argument(help="The new name.")],
    team: Annotated[str | None, typer.Option(metavar="NAME", help="For organisers: which team.")] = None,
    reason: Annotated[
        str | None, typer.Option(help="Needed with --team. Shown on published leaderboards that change.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Rename your team."""
    if (team is None) != (reason is None):
        raise typer.BadParameter("Give both --team and --reason, or neither.")

    with connect() as client:
        if team is not None:
            found = client.people.rename_team(team, name, reason=reason or "")
        elif (me := client.me()).organiser and me.team is None:
            raise typer.BadParameter("Name the team to rename, and give a --reason.", param_hint="--team")
        else:
            found = client.people.rename_own_team(name)
    show(found, _team_text, as_json=as_json)


@app.command()
def remove(
    email: str,
    reason: Annotated[
        str | None, typer.Option(help="For organisers: remove the user from any team, for this reason.")
    ] = None,
) -> None:
    """Remove a member from your team. Only its longest-standing member may."""
    with connect() as client:
        if reason is not None:
            client.people.remove_from_team(client.people.account(email).id, reason=reason)
        elif (me := client.me()).organiser and me.team is None:
            raise typer.BadParameter("Give a reason, for the audit log.", param_hint="--reason")
        else:
            client.people.remove_member(email)
    echo(f"{email} has been removed from the team.")
