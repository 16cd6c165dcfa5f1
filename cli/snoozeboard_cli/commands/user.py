"""`snoozeboard user`: run on the server. The last line printed is the token or the link."""

from typing import Annotated

import typer

from snoozeboard_cli.terminal import echo

app = typer.Typer(name="user", help="Add users and give them tokens and passwords.", no_args_is_help=True)

_TOKEN_NAME = "command line"
_DEFAULT_ADDRESS = "http://127.0.0.1:8000"


@app.command()
def add(
    email: str,
    team: Annotated[
        str | None, typer.Option(metavar="NAME", help="The team, which is created if new.")
    ] = None,
    organiser: Annotated[bool, typer.Option("--organiser", help="Make the user an organiser.")] = False,
) -> None:
    """Create a user, and print an API token."""
    if (team is not None) == organiser:
        raise typer.BadParameter("Give either --team NAME or --organiser.")
    from snoozeboard_cli.service.home import opened
    from snoozeboard_core.accounts import accounts, audit, tokens

    with opened() as installation, installation.write() as db:
        user = accounts.add_user(db, email=email, team=team, organiser=organiser)
        role = f"a member of {user.team.name}" if user.team else "an organiser"
        audit.note(
            db, by=None, challenge=None, action="add user", subject=f"{user.email}, {role}", about=user
        )
        secret = tokens.issue(db, user=user, name=_TOKEN_NAME)
    echo(f"Added {user.email} as {role}. The API token is shown only now:")
    print(secret)


@app.command()
def token(email: str) -> None:
    """Print a new API token for a user."""
    from snoozeboard_cli.service.home import opened
    from snoozeboard_core.accounts import accounts, audit, tokens

    with opened() as installation, installation.write() as db:
        user = accounts.get_user(db, email)
        audit.note(db, by=None, challenge=None, action="issue token", about=user)
        secret = tokens.issue(db, user=user, name=_TOKEN_NAME)
    print(secret)


@app.command()
def link(email: str) -> None:
    """Print a one-time link that lets a user set a password for the website."""
    from snoozeboard_cli.service.home import opened
    from snoozeboard_core.accounts import accounts, signin

    with opened() as installation, installation.write() as db:
        url = signin.password_link(db, user=accounts.get_user(db, email), by=None, base=_DEFAULT_ADDRESS)
    if not installation.settings.public_url:
        print(
            "SNOOZEBOARD_PUBLIC_URL is not set, so the link assumes that the server is at "
            f"{_DEFAULT_ADDRESS}."
        )
    print(f"The link works once, for {signin.HANDED_LINK.days} days:")
    print(url)
