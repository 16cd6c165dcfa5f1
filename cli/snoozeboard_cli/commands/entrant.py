"""What an entrant does on a server."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

from snoozeboard_cli.options import (
    BoardFlag,
    ChallengeFlag,
    EntryId,
    JsonFlag,
    ListingFlag,
    MetricFlag,
    YesFlag,
)
from snoozeboard_cli.remote import connect, find_challenge, printing
from snoozeboard_cli.remote.printing import board_text, entries_text, entry_text, show
from snoozeboard_cli.terminal import confirm, echo, echo_log, print_json
from snoozeboard_sandbox.text import decode

if TYPE_CHECKING:
    from snoozeboard_cli.client import Client
    from snoozeboard_cli.client.replies import Challenge

app = typer.Typer()


def _asked_token() -> str:
    if sys.stdin.isatty():
        return str(typer.prompt("API token", hide_input=True, err=True))
    data = sys.stdin.buffer.readline()
    if b"\0" in data:  # a file from PowerShell, in which that read stops inside a character
        data += sys.stdin.buffer.read()
    return decode(data).partition("\n")[0]


@app.command()
def login(
    url: Annotated[str, typer.Argument(help="The server's address.")],
    token: Annotated[
        str | None,
        typer.Option(help="Your API token. If omitted, it is prompted for or read from standard input."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Remember a server and your API token for it."""
    from snoozeboard_cli.client import Client
    from snoozeboard_cli.remote import credentials

    url, token = credentials.find_server(url), token or credentials.token_in_environment()
    token = credentials.clean_token(token or _asked_token())
    with Client(url, token) as client:
        me = client.me()
    path = credentials.save(url, token)
    role = "an organiser" if me.organiser else f"team {me.team}" if me.team else "not in a team yet"
    show(me, f"Logged in to {url} as {me.email} ({role}). The token is kept in {path}.", as_json=as_json)


def _ask_to_accept(client: "Client", challenge: "Challenge") -> bool:
    echo(f"The terms of {challenge.title}:\n\n{challenge.terms.strip()}\n", err=True)
    if accepted := typer.confirm("Do you accept these terms?", err=True):
        client.accept_terms(challenge.slug, challenge.terms_digest or "")
    return accepted


@app.command()
def terms(
    challenge: ChallengeFlag = None,
    accept: Annotated[bool, typer.Option("--accept", help="Accept the terms without a prompt.")] = False,
) -> None:
    """Read a challenge's terms, and accept them."""
    with connect() as client:
        found = find_challenge(client, challenge)
        if found.terms_digest is None:
            print(f"{found.slug} has no terms.")
            return
        if found.terms_due and not accept and sys.stdin.isatty():
            accept = _ask_to_accept(client, found)
        else:
            echo(found.terms.strip())
            if accept:
                client.accept_terms(found.slug, found.terms_digest)
    if accept:
        echo("\nYou have accepted these terms.", err=True)
    elif found.terms_due:
        echo(f"\nTo accept them, run `snoozeboard terms -c {found.slug} --accept`.", err=True)


@app.command()
def submit(
    entry: Annotated[str, typer.Argument(help="A folder, an archive, an answer file or a git URL.")],
    challenge: ChallengeFlag = None,
    dry_run: Annotated[
        bool,
        typer.Option(
            "--dry-run", help="Only try it on public records. This does not count towards your quota."
        ),
    ] = False,
    wait: Annotated[
        bool, typer.Option("--wait", help="Follow the log. Exit with 0 if it is scored or passes.")
    ] = False,
    as_json: JsonFlag = False,
    branch: Annotated[
        str | None, typer.Option(metavar="NAME", help="Send this branch or tag of the repository.")
    ] = None,
    commit: Annotated[
        str | None, typer.Option(metavar="HASH", help="Send this commit of the repository.")
    ] = None,
    baseline: Annotated[
        str | None, typer.Option(metavar="NAME", help="For organisers: list it as a baseline with this name.")
    ] = None,
) -> None:
    """Send an entry. A repository is cloned on this machine, with your own git credentials."""
    from snoozeboard_cli.client import ClientError
    from snoozeboard_cli.remote import cloning, sending

    if (source := cloning.parse_source(entry, branch=branch, commit=commit)) is None:
        shown = entry.rpartition("@")[2]  # it may be a mistyped URL, with a token
        raise typer.BadParameter(f"Path '{shown}' does not exist, and is not a git URL.", param_hint="ENTRY")
    with connect() as client:
        found = find_challenge(client, challenge)
        if found.terms_due and not baseline and sys.stdin.isatty() and not _ask_to_accept(client, found):
            raise typer.Abort
        sent = sending.send(client, found, source, dry_run=dry_run, baseline=baseline)
        if wait and not sent.ended:
            echo_log(f"== Sent as entry {sent.id}. Ctrl-C stops waiting, but does not cancel the entry.\n")
            try:
                sent = printing.follow(client, sent.id, quiet=as_json)
            except ClientError as error:
                raise ClientError(
                    f"{error}\nEntry {sent.id} has arrived, so do not send it again. "
                    f"Follow it with `snoozeboard logs {sent.id} --follow`."
                ) from None
    show(sent, entry_text, as_json=as_json)
    raise typer.Exit(int(sent.ended and not sent.succeeded))


@app.command()
def status(
    entry: Annotated[
        int | None, typer.Argument(help="The entry's number. Without it, the latest 100 are listed.")
    ] = None,
    challenge: ChallengeFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Show an entry, or list your team's."""
    with connect() as client:
        if entry is not None:
            show(client.entry(entry), entry_text, as_json=as_json)
            return
        found = find_challenge(client, challenge)
        show(client.entries(found.slug), entries_text, as_json=as_json)
    if not as_json:
        printing.print_quota(found)


@app.command()
def logs(
    entry: EntryId,
    follow: Annotated[
        bool, typer.Option("--follow", "-f", help="Keep printing the log until the entry finishes.")
    ] = False,
) -> None:
    """Print an entry's log: its preparation, its run on public records and its training."""
    with connect() as client:
        if follow:
            printing.follow(client, entry)
        else:
            echo(client.log(entry).decode(errors="replace"), end="")


@app.command()
def cancel(entry: EntryId, as_json: JsonFlag = False) -> None:
    """Cancel an entry. It counts towards the quota only if it has started on the hidden records."""
    with connect() as client:
        show(client.cancel(entry), entry_text, as_json=as_json)


@app.command()
def withdraw(entry: EntryId, yes: YesFlag = False, as_json: JsonFlag = False) -> None:
    """Take a scored entry off the leaderboard. It still counts towards the quota."""
    with connect() as client:
        confirm(f"Withdraw entry {entry}? It will still count towards your quota.", yes=yes)
        show(client.withdraw(entry), entry_text, as_json=as_json)


@app.command()
def choose(entry: EntryId, as_json: JsonFlag = False) -> None:
    """Make an entry your team's final one."""
    with connect() as client:
        chosen = client.choose(client.entry(entry).challenge, entry)
    when = "" if chosen.is_final else ", once it is scored"
    show(chosen, f"Entry {entry} is your team's final entry{when}.", as_json=as_json)


@app.command()
def leaderboard(
    challenge: ChallengeFlag = None,
    board: ListingFlag = None,
    as_json: JsonFlag = False,
    metric: MetricFlag = None,
) -> None:
    """Show a leaderboard, or the late entries."""
    with connect() as client:
        found = client.leaderboard(find_challenge(client, challenge).slug, board, metric)
    show(found, board_text, as_json=as_json)


@app.command()
def receipt(entry: EntryId, board: BoardFlag = None) -> None:
    """Print a score's receipt, as JSON for `verify`."""
    with connect() as client:
        print_json(client.receipt(entry, board))
