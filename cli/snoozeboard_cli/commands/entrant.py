"""What an entrant does on a server."""

import json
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
    confirm,
)
from snoozeboard_cli.terminal import plain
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
    from snoozeboard_cli.client import Client, credentials, printing

    url, token = credentials.find_server(url), token or credentials.token_in_environment()
    token = credentials.clean_token(token or _asked_token())
    with Client(url, token) as client:
        me = client.me()
    path = credentials.save(url, token)
    if as_json:
        printing.print_json(me)
    else:
        role = "an organiser" if me.organiser else f"team {me.team}" if me.team else "not in a team yet"
        print(plain(f"Logged in to {url} as {me.email} ({role}). The token is kept in {path}."))


def _ask_to_accept(client: "Client", challenge: "Challenge") -> bool:
    print(plain(f"The terms of {challenge.title}:\n\n{challenge.terms.strip()}\n"), file=sys.stderr)
    if accepted := typer.confirm("Do you accept these terms?", err=True):
        client.accept_terms(challenge.slug, challenge.terms_digest or "")
    return accepted


@app.command()
def terms(
    challenge: ChallengeFlag = None,
    accept: Annotated[bool, typer.Option("--accept", help="Accept the terms without a prompt.")] = False,
) -> None:
    """Read a challenge's terms, and accept them."""
    from snoozeboard_cli.client import credentials

    with credentials.connect() as client:
        found = credentials.challenge_of(client, challenge)
        if found.terms_digest is None:
            print(f"{found.slug} has no terms.")
            return
        if found.terms_due and not accept and sys.stdin.isatty():
            accept = _ask_to_accept(client, found)
        else:
            print(plain(found.terms.strip()))
            if accept:
                client.accept_terms(found.slug, found.terms_digest)
    if accept:
        print("\nYou have accepted these terms.", file=sys.stderr)
    elif found.terms_due:
        print(f"\nTo accept them, run `snoozeboard terms -c {found.slug} --accept`.", file=sys.stderr)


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
    from snoozeboard_cli.client import ClientError, cloning, credentials, printing, sending

    if (source := cloning.source_of(str(entry), branch=branch, commit=commit)) is None:
        shown = str(entry).rpartition("@")[2]  # it may be a mistyped URL, with a token
        raise typer.BadParameter(f"Path '{shown}' does not exist, and is not a git URL.", param_hint="ENTRY")
    with credentials.connect() as client:
        found = credentials.challenge_of(client, challenge)
        if found.terms_due and not baseline and sys.stdin.isatty() and not _ask_to_accept(client, found):
            raise typer.Abort
        sent = sending.send(client, found, source, dry_run=dry_run, baseline=baseline)
        if wait and not sent.ended:
            print(
                f"== Sent as entry {sent.id}. Ctrl-C stops waiting, but does not cancel the entry.",
                file=sys.stderr,
            )
            try:
                sent = printing.follow(client, sent.id, quiet=as_json)
            except ClientError as error:
                raise ClientError(
                    f"{error}\nEntry {sent.id} has arrived, so do not send it again. "
                    f"Follow it with `snoozeboard logs {sent.id} --follow`."
                ) from None
    (printing.print_json if as_json else printing.print_entry)(sent)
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
    from snoozeboard_cli.client import credentials, printing

    with credentials.connect() as client:
        if entry is not None:
            (printing.print_json if as_json else printing.print_entry)(client.entry(entry))
            return
        found = credentials.challenge_of(client, challenge)
        (printing.print_json if as_json else printing.print_entries)(client.entries(found.slug))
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
    from snoozeboard_cli.client import credentials, printing

    with credentials.connect() as client:
        if follow:
            printing.follow(client, entry)
        else:
            print(plain(client.log(entry).decode(errors="replace")), end="")


@app.command()
def cancel(entry: EntryId, as_json: JsonFlag = False) -> None:
    """Cancel an entry. It counts towards the quota only if it has started on the hidden records."""
    from snoozeboard_cli.client import credentials, printing

    with credentials.connect() as client:
        (printing.print_json if as_json else printing.print_entry)(client.cancel(entry))


@app.command()
def withdraw(entry: EntryId, yes: YesFlag = False, as_json: JsonFlag = False) -> None:
    """Take a scored entry off the leaderboard. It still counts towards the quota."""
    from snoozeboard_cli.client import credentials, printing

    with credentials.connect() as client:
        confirm(f"Withdraw entry {entry}? It will still count towards your quota.", yes=yes)
        (printing.print_json if as_json else printing.print_entry)(client.withdraw(entry))


@app.command()
def choose(entry: EntryId, as_json: JsonFlag = False) -> None:
    """Make an entry your team's final one."""
    from snoozeboard_cli.client import credentials, printing

    with credentials.connect() as client:
        chosen = client.choose(client.entry(entry).challenge, entry)
    if as_json:
        printing.print_json(chosen)
    else:
        print(f"Entry {entry} is your team's final entry{'' if chosen.is_final else ', once it is scored'}.")


@app.command()
def leaderboard(
    challenge: ChallengeFlag = None,
    board: ListingFlag = None,
    as_json: JsonFlag = False,
    metric: MetricFlag = None,
) -> None:
    """Show a leaderboard, or the late entries."""
    from snoozeboard_cli.client import credentials, printing

    with credentials.connect() as client:
        found = client.leaderboard(credentials.challenge_of(client, challenge).slug, board, metric)
    (printing.print_json if as_json else printing.print_board)(found)


@app.command()
def receipt(entry: EntryId, board: BoardFlag = None) -> None:
    """Print a score's receipt, as JSON for `verify`."""
    from snoozeboard_cli.client import credentials

    with credentials.connect() as client:
        print(json.dumps(client.receipt(entry, board), indent=2))
