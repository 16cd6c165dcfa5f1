"""Challenges and their leaderboards."""

from contextlib import suppress

from fastapi import Request, Response
from pydantic import BaseModel
from starlette.concurrency import run_in_threadpool

from snoozeboard_core.boards import leaderboard
from snoozeboard_core.boards.leaderboard import Leaderboard, Listing
from snoozeboard_core.challenges import announcements, challenge_views, exports
from snoozeboard_core.challenges.announcements import AnnouncementView
from snoozeboard_core.challenges.challenge_views import ChallengeView
from snoozeboard_core.entries import terms
from snoozeboard_core.errors import Unauthenticated
from snoozeboard_core.pipeline.code_folders import BASELINE
from snoozeboard_core.storage import challenges, materials
from snoozeboard_core.tables import Board
from snoozeboard_server.access import Bearer, CurrentUser, Site, Viewer, viewer, viewer_of
from snoozeboard_server.boards import boards_of
from snoozeboard_server.replies import Bom, Format, download, table
from snoozeboard_server.routing import CurrentChallenge, Read, Router, Write

router = Router(tags=["challenges"])


class Me(BaseModel):
    email: str
    team: str | None
    organiser: bool


class Acceptance(BaseModel):
    digest: str


@router.get("/me")
def who_am_i(user: CurrentUser) -> Me:
    return Me(email=user.email, team=user.team.name if user.team else None, organiser=user.organiser)


@router.get("/challenges")
def list_challenges(db: Read, user: Viewer) -> list[ChallengeView]:
    return challenge_views.describe_each(db, challenges.every_for(db, user), user)


@router.get("/challenges/{slug}")
def get_challenge(challenge: CurrentChallenge, db: Read, user: Viewer) -> ChallengeView:
    return challenge_views.describe(db, challenge, user)


@router.put("/challenges/{slug}/terms")
def accept_terms(
    challenge: CurrentChallenge, acceptance: Acceptance, db: Write, user: CurrentUser
) -> ChallengeView:
    """`digest` is the challenge's `terms_digest`, which identifies the version being accepted."""
    terms.accept(db, challenge=challenge, user=user, shown=acceptance.digest)
    return challenge_views.describe(db, challenge, user)


@router.get("/challenges/{slug}/announcements")
def list_announcements(challenge: CurrentChallenge, db: Read, user: Viewer) -> list[AnnouncementView]:
    """Newest first."""
    return announcements.list_announcements(db, challenge)


@router.get("/challenges/{slug}/starter.zip", response_class=Response)
def get_starter_entry(slug: str, site: Site, bearer: Bearer = None) -> Response:
    user = None
    with suppress(Unauthenticated):  # only a draft's needs a token, so a stale one does no harm
        user = viewer(site, bearer)
    with site.read() as db:
        challenge = challenges.get_for(db, slug, user)
        kept = materials.by_name(db, challenge)
    baseline = materials.content(site.store, kept, BASELINE)
    return download(challenge.file.starter(baseline), name="starter.zip", media_type="application/zip")


@router.get("/challenges/{slug}/leaderboard", response_model=Leaderboard)
async def get_leaderboard(
    slug: str,
    request: Request,
    site: Site,
    bearer: Bearer,
    board: Listing | None = None,
    format: Format = "json",
    metric: str | None = None,
    bom: Bom = False,
) -> Response:
    """With no `board`: the final one once it is published, and the provisional one until then.

    `late` lists the entries sent after publication, without ranks.
    `metric` selects the ranking by a secondary metric, if the challenge has one.
    """
    user, unknown = None, None
    try:
        user = await viewer_of(request, bearer)
    except Unauthenticated as error:  # a public leaderboard needs no token, so a stale one does no harm
        unknown = error
    built = await boards_of(request).get(slug, board, user, metric)
    if unknown and board is Board.FINAL and built.challenge.published_at is None:
        raise unknown
    leaderboard.check_access(built.challenge, built.board.board, user)
    if format == "json":
        return built.reply(request)
    text = await run_in_threadpool(exports.leaderboard_csv, built.board)
    return table(text, name=f"{slug}-{built.board.board}", bom=bom)
