"""`snoozeboard account`: your own account, or any account for an organiser."""

import sys
from typing import Annotated

import typer

from snoozeboard_cli.options import JsonFlag, YesFlag
from snoozeboard_cli.remote import connect
from snoozeboard_cli.remote.printing import show
from snoozeboard_cli.terminal import confirm, echo, table

app = typer.Typer(name="account", help="Change or delete an account on a server.", no_args_is_help=True)

Whose = Annotated[
    str | None, typer.Option("--of", metavar="EMAIL", help="For organisers: which account. [default: yours]")
]


def _asked_password() -> str:
    if sys.stdin.isatty():
        return str(typer.prompt("Your password", hide_input=True, err=True))
    return sys.stdin.readline().rstrip("\r\n")


@app.command("email")
def change_email(
    new: Annotated[str, typer.Argument(help="The new email address.")], of: Whose = None
) -> None:
    """Change the email address. Your password is asked for, or read from standard input."""
    with connect() as client:
        if of is None:
            found = client.people.change_own_email(new, password=_asked_password())
        else:
            found = client.people.change_email(client.people.account(of).id, new)
    if pending := found.unconfirmed_email:
        echo(f"A confirmation link is being sent to {pending}. Opening it changes the address.")
    else:
        echo(f"The address is now {found.email}.")


@app.command()
def delete(of: Whose = None, yes: YesFlag = False) -> None:
    """Erase the account's personal data. Its team's entries and results stay."""
    with connect() as client:
        account = None if of is None else client.people.account(of)
        email = (account or client.me()).email
        confirm(f"Delete the account of {email}?", yes=yes)
        if account:
            client.people.delete_account(account.id)
        else:
            client.people.delete_own_account(password=_asked_password())
    echo(f"The account of {email} is deleted.")


@app.command("list")
def list_accounts(
    search: Annotated[str, typer.Argument(help="Part of an email address or a team name.")] = "",
    as_json: JsonFlag = False,
) -> None:
    """For organisers: list the accounts."""
    with connect() as client:
        found = client.people.accounts(search)
    rows = []
    for each in found:
        notes = {"organiser": each.organiser, "waiting": not each.approved, "suspended": each.suspended}
        rows.append([each.email, each.team or "-", ", ".join(note for note, holds in notes.items() if holds)])
    show(found, table(["Address", "Team", ""], rows) if rows else "No account matches.", as_json=as_json)


@app.command()
def organiser(
    email: str, remove: Annotated[bool, typer.Option("--remove", help="Remove the organiser role.")] = False
) -> None:
    """For organisers: make someone an organiser. The last one cannot be removed."""
    with connect() as client:
        found = client.people.set_organiser(client.people.account(email).id, organiser=not remove)
    echo(f"{found.email} is {'an' if found.organiser else 'not an'} organiser.")


@app.command()
def suspend(email: str, reason: Annotated[str, typer.Option(help="The reason, for the audit log.")]) -> None:
    """For organisers: sign a user out, revoke their API tokens and block sign-in."""
    with connect() as client:
        found = client.people.suspend(client.people.account(email).id, reason=reason)
    echo(f"{found.email} is suspended.")


@app.command()
def restore(email: str) -> None:
    """For organisers: lift a suspension."""
    with connect() as client:
        found = client.people.restore(client.people.account(email).id)
    echo(f"{found.email} can sign in again.")
