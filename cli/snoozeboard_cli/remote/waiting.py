"""An organiser's waits. A stalled run would never end, so it ends the wait with its cause."""

from collections.abc import Callable
from typing import TypeVar

from snoozeboard_cli.client import Client
from snoozeboard_cli.client.replies import Leaderboard, Reproducibility
from snoozeboard_cli.terminal import echo
from snoozeboard_core.errors import Refused

_T = TypeVar("_T")


def until(client: Client, slug: str, look: Callable[[], _T], done: Callable[[_T], bool]) -> _T:
    """Repeat `look` until it is `done`, or raise Refused if all of the challenge's runs have stalled."""
    told: set[int] = set()

    def checked() -> _T:
        runs = [run for run in client.queue().runs if run.challenge == slug]
        if short := [run for run in runs if run.no_room and run.id not in told]:
            echo(f"Waiting. {short[0].fault}", err=True)
            told.update(run.id for run in short)
        found = look()
        if not done(found) and runs and all(run.state == "stalled" for run in runs):
            faults = [f"Run {run.id} of entry {run.entry_id} has stalled. {run.fault}" for run in runs]
            raise Refused("\n".join([*faults, "Fix the cause, then run `snoozeboard retry RUN`."]))
        return found

    return client.until(checked, done)


def for_final_board(client: Client, slug: str) -> Leaderboard:
    return until(client, slug, lambda: client.leaderboard(slug, "final"), lambda board: board.complete)


def for_verdict(client: Client, entry_id: int) -> Reproducibility:
    def is_final(found: Reproducibility) -> bool:
        return found.verdict != "pending" and not found.authors_pending

    return until(client, client.entry(entry_id).challenge, lambda: client.reproducibility(entry_id), is_final)
