"""Many clients on a large leaderboard, beside as many on `/healthz`.

Each client asks again as soon as it has its reply, takes gzip as browsers do, and never sends an ETag.
Signed-in clients take turns through one session for each team.
The board changes as each round begins, so the cost of building it again is counted.
"""

import argparse
import gzip
import http.client
import itertools
import json
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np

from benchmarks.coverage import synthetic_entries
from benchmarks.figures import detail, judge, require
from benchmarks.service import SLUG, Service, service
from snoozeboard_core.accounts import accounts, tokens
from snoozeboard_core.storage import challenges
from snoozeboard_core.tables import Board, Entry, EntryKind, Purpose, Score, Status
from snoozeboard_scoring.metrics import summary
from snoozeboard_server.access import SESSION_COOKIE

HEALTH = "/healthz"
BOARD = f"/api/v1/challenges/{SLUG}/leaderboard"
_PAGE = f"/challenges/{SLUG}"
_ROUTES = {  # the path, and whether the clients are signed in
    HEALTH: (HEALTH, False),
    "JSON": (BOARD, False),
    "page": (_PAGE, False),
    "sorted page": (f"{_PAGE}?sort=cpu", False),
    "page, signed in": (_PAGE, True),
}
_ENTRIES_A_TEAM = 10
_ROUNDS = 3


def fill(site: Service, teams: int) -> list[str]:
    """Write synthetic scored entries straight into the tables. Returns a session for each team."""
    rng, sessions = np.random.default_rng(0), []
    names = list(summary(synthetic_entries(1, 1)[0][0]))
    with site.installation.write() as db:
        challenge = challenges.get(db, SLUG)
        for number in range(teams):
            user = accounts.add_user(db, email=f"{number}@example.org", team=f"Synthetic team {number}")
            sessions.append(tokens.issue(db, user=user, name="browser", purpose=Purpose.BROWSER))
            for score in rng.uniform(0.05, 0.55, _ENTRIES_A_TEAM).tolist():
                entry = Entry(
                    challenge=challenge,
                    team=user.team,
                    user_id=user.id,
                    phase="open",
                    kind=EntryKind.CODE,
                    dry_run=False,
                    submitted_at=site.installation.clock(),
                    file_name="entry.zip",
                    archive_key="",
                    archive_digest="",
                    archive_bytes=0,
                    licence="MIT",
                    status=Status.SCORED,
                    saw_hidden=True,
                )
                db.add(
                    Score(
                        entry=entry,
                        board=Board.PROVISIONAL,
                        version=challenge.scoring_version,
                        score=score,
                        low=score - 0.03,
                        high=score + 0.03,
                        metrics={name: rng.random() for name in names},
                        cpu_seconds_per_hour=100 * rng.random(),
                        limit_share=rng.random(),
                        sandbox="docker",
                        replicates=rng.normal(score, 0.015, 1000).astype("<f8").tobytes(),
                        receipt={},
                    )
                )
    return sessions


def connect(site: Service) -> closing[http.client.HTTPConnection]:
    """Not httpx, whose own cost would hide the server's."""
    return closing(http.client.HTTPConnection(site.address.removeprefix("http://"), timeout=60))


def get(connection: http.client.HTTPConnection, path: str, session: str = "") -> bytes:
    cookie = {"Cookie": f"{SESSION_COOKIE}={session}"} if session else {}
    connection.request("GET", path, headers={"Accept-Encoding": "gzip"} | cookie)
    reply = connection.getresponse()
    body = reply.read()
    require(reply.status == 200, f"{path} replied {reply.status}.")
    return body


def _round(site: Service, path: str, sessions: Iterator[str], *, clients: int, seconds: float) -> list[float]:
    with site.installation.write() as db:
        challenges.get(db, SLUG).touch()
    end = time.monotonic() + seconds

    def ask(_: int) -> list[float]:
        waits = []
        with connect(site) as connection:
            while (start := time.monotonic()) < end or not waits:
                get(connection, path, next(sessions))
                waits.append(time.monotonic() - start)
        return waits

    with ThreadPoolExecutor(clients) as pool:
        return [wait for waits in pool.map(ask, range(clients)) for wait in waits]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--teams", type=int, default=1000, help=f"each with {_ENTRIES_A_TEAM} entries")
    parser.add_argument("--clients", type=int, default=50)
    parser.add_argument("--seconds", type=float, default=3, help=f"of each of {_ROUNDS} rounds on a route")
    args = parser.parse_args()

    with service(sandbox="local") as site:
        sessions = itertools.cycle(fill(site, args.teams))
        with connect(site) as connection:
            bodies = {form: get(connection, path) for form, (path, _) in _ROUTES.items()}
        require(
            len(json.loads(gzip.decompress(bodies["JSON"]))["rows"]) == args.teams, "The board lacks rows."
        )
        waits: dict[str, list[float]] = {form: [] for form in _ROUTES}
        for _ in range(_ROUNDS):
            for form, (path, signed_in) in _ROUTES.items():
                who = sessions if signed_in else itertools.repeat("")
                waits[form] += _round(site, path, who, clients=args.clients, seconds=args.seconds)

    health = float(np.percentile(waits[HEALTH], 95))
    size = f"{args.teams:,} teams and {args.teams * _ENTRIES_A_TEAM:,} entries, {args.clients} clients"
    for form in list(_ROUTES)[1:]:
        ours = float(np.percentile(waits[form], 95))
        judge(
            f"the leaderboard's {form}, {size}",
            f"no errors, 95% of replies within {ours / health:.1f} times those of {HEALTH}",
            target="no errors, within 5 times",
            met=ours <= 5 * health,
        )
        detail(
            f"{ours * 1000:.0f} ms against {health * 1000:.0f} ms; {len(waits[form]):,} replies of "
            f"{len(bodies[form]) / 1000:.0f} kB; the slowest took {max(waits[form]):.2f} s"
        )


if __name__ == "__main__":
    main()
