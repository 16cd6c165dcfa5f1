"""What the commands do on a server. `--help` loads this module and `printing`, so both stay light."""

from typing import TYPE_CHECKING

from snoozeboard_core.errors import Invalid

if TYPE_CHECKING:
    from snoozeboard_cli.client import Client
    from snoozeboard_cli.client.replies import Challenge


def connect() -> "Client":
    """Return a client of the server that the environment or the saved login names."""
    from snoozeboard_cli.client import Client
    from snoozeboard_cli.remote import credentials

    return Client(*credentials.current())


def find_challenge(client: "Client", slug: str | None) -> "Challenge":
    """Return the named challenge, or the server's only one."""
    if slug:
        return client.challenge(slug)
    every = client.challenges()
    if len(every) == 1:
        return every[0]
    if not every:
        raise Invalid("The server has no challenge yet.")
    raise Invalid(f"Name the challenge with --challenge: {', '.join(each.slug for each in every)}.")
