"""Leaderboards, built once for each revision of their challenge: one for organisers, and one for others.

Every reply rests on a look at the revision that began after its request arrived, so none is stale.
Requests that arrive during one look share the next.
"""

import asyncio
import gzip
import hashlib
import itertools
from functools import cached_property

from fastapi import Request, Response
from sqlalchemy.orm import Session
from starlette.concurrency import run_in_threadpool

from snoozeboard_core.boards import finals, leaderboard
from snoozeboard_core.boards.feedback import Policy
from snoozeboard_core.boards.leaderboard import LATE, Listing
from snoozeboard_core.challenges import announcements
from snoozeboard_core.installation import Installation
from snoozeboard_core.reproducibility import reproducibility
from snoozeboard_core.storage import challenges
from snoozeboard_core.tables import User


class Built:
    """This holds a leaderboard as one kind of viewer sees it, at one revision of its challenge."""

    def __init__(
        self, db: Session, slug: str, board: Listing | None, user: User | None, metric: str | None
    ) -> None:
        self.challenge = challenge = challenges.get_for(db, slug, user)
        board = board or leaderboard.current_board(challenge)
        self.policy = Policy.for_viewer(challenge, user, late=board == LATE)
        self.board = leaderboard.build(db, challenge, board, self.policy, metric)
        self.announcement = announcements.latest(db, challenge)
        self.lists_late = leaderboard.lists_late(db, challenge)
        self.checked = 0  # the tick at which the latest look at the revision began
        self.badges_stamp: object = None  # changes with the badges, as the revision does not
        self._json = self.board.model_dump_json().encode()
        self._gzipped = gzip.compress(self._json, 5)

    @cached_property
    def _tag(self) -> str:
        return f'W/"{hashlib.sha256(self._json).hexdigest()[:32]}"'

    def reply(self, request: Request) -> Response:
        headers = {"ETag": self._tag, "Vary": "Accept-Encoding", "Cache-Control": "private, no-cache"}
        if request.headers.get("if-none-match") == self._tag:
            return Response(status_code=304, headers=headers)
        if "gzip" in request.headers.get("accept-encoding", ""):
            return Response(self._gzipped, 200, headers | {"Content-Encoding": "gzip"}, "application/json")
        return Response(self._json, 200, headers, "application/json")


class Boards:
    def __init__(self, installation: Installation) -> None:
        self._installation = installation
        self._built: dict[tuple[str, Listing | None, bool, str | None], Built] = {}
        self._ticks = itertools.count(1)
        self._looking = asyncio.Lock()

    def _refresh(
        self, built: Built | None, slug: str, board: Listing | None, user: User | None, metric: str | None
    ) -> Built:
        with self._installation.read() as db:
            if built is None or built.challenge.revision != challenges.revision(db, slug):
                built = Built(db, slug, board, user, metric)
            if finals.may_see_final(built.challenge, user):
                built.badges_stamp = reproducibility.badges_stamp(db, built.challenge)
        return built

    async def get(
        self, slug: str, board: Listing | None, user: User | None = None, metric: str | None = None
    ) -> Built:
        """Return the named board, to which the caller must check access, or else the public one."""
        arrived, key = next(self._ticks), (slug, board, user is not None and user.organiser, metric)
        async with self._looking:
            built = self._built.get(key)
            if built is None or built.checked < arrived:
                began = next(self._ticks)
                built = await run_in_threadpool(self._refresh, built, slug, board, user, metric)
                self._built[key], built.checked = built, began
            return built


def boards_of(request: Request) -> Boards:
    boards: Boards = request.app.state.boards
    return boards
