"""Reading and posting a challenge's announcements."""

import sys
from typing import Annotated

import typer

from snoozeboard_cli.options import ChallengeFlag, JsonFlag
from snoozeboard_cli.remote import connect, find_challenge
from snoozeboard_cli.remote.printing import show

app = typer.Typer()


@app.command()
def announcements(
    challenge: ChallengeFlag = None,
    delete: Annotated[
        int | None,
        typer.Option(
            min=1, metavar="NUMBER", help="For organisers: delete this announcement, then list the rest."
        ),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Show a challenge's announcements, newest first."""
    with connect() as client:
        slug = find_challenge(client, challenge).slug
        found = client.announcements(slug) if delete is None else client.delete_announcement(slug, delete)
    each_one = [
        f"== {each.title} (number {each.id}, {each.at.astimezone():%Y-%m-%d %H:%M})\n{each.text}".strip()
        for each in found
    ]
    show(found, "\n\n".join(each_one) or f"{slug} has no announcements.", as_json=as_json)


@app.command()
def announce(
    title: str,
    text: Annotated[str, typer.Argument(help="In Markdown. With -, it is read from standard input.")] = "",
    challenge: ChallengeFlag = None,
    email: Annotated[bool, typer.Option("--email", help="Also email it to the participants.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Post an announcement on a challenge's page.

    Put -- before a title or a text that starts with a dash.
    """
    from snoozeboard_core.errors import Invalid
    from snoozeboard_core.text import counted
    from snoozeboard_sandbox.text import decode

    if text == "-":
        text = decode(sys.stdin.buffer.read())
    if "\0" in text:
        raise Invalid("The input is not text. Save it as UTF-8.")
    with connect() as client:
        posted = client.announce(find_challenge(client, challenge).slug, title, text, email=email)
    mailed = f", and emailed it to {counted(posted.emails, 'person', 'people')}" * email
    show(posted, f"Posted announcement {posted.id}{mailed}.", as_json=as_json)
