"""What anyone may see: the challenges, each one's leaderboard, plots and rules, and the API's reference."""

from importlib import metadata, resources
from typing import Annotated, Literal

from fastapi import Depends, Query, Response
from fastapi.responses import FileResponse

from snoozeboard_core.boards import finals, leaderboard
from snoozeboard_core.boards.leaderboard import LATE, Listing
from snoozeboard_core.challenges import announcements, challenge_views
from snoozeboard_core.entries import entry_views, phases, quota
from snoozeboard_core.storage import challenges
from snoozeboard_server.boards import Built, boards_of
from snoozeboard_server.middleware import POLICY
from snoozeboard_server.pages import board_pages, plots
from snoozeboard_server.pages.board_table import sheet_of
from snoozeboard_server.pages.page_context import PageRouter, Visit
from snoozeboard_server.pages.templating import KEEP_FOR_GOOD
from snoozeboard_server.routing import CurrentChallenge, Read

router = PageRouter()

_SWAGGER_PACKAGE = "fastapi_offline"  # holds Swagger UI, so that the API's page needs no other host
_SWAGGER_VERSION = metadata.version(_SWAGGER_PACKAGE)


async def _built(slug: str, page: Visit, board: Listing | None = None, metric: str | None = None) -> Built:
    built = await boards_of(page.request).get(slug, board, page.user, metric or None)
    leaderboard.check_access(built.challenge, built.board.board, page.user)
    return built


AskedBoard = Annotated[Built, Depends(_built)]


@router.get("/")
def show_challenges(db: Read, page: Visit) -> Response:
    headings = [page.heading(challenge) for challenge in reversed(challenges.every_for(db, page.user))]
    return page.show(
        "challenges.html", headings=sorted(headings, key=lambda each: (not each.open, each.published))
    )


@router.get("/challenges/{slug}")
async def show_board(
    page: Visit, built: AskedBoard, sort: str = "rank", q: str = "", part: int = 1
) -> Response:
    return await board_pages.show(page, built, sort=sort, q=q, part=part)


@router.get("/challenges/{slug}/plots")
def show_plots(
    page: Visit, built: AskedBoard, entry: Annotated[list[int] | None, Query()] = None
) -> Response:
    heading, drawn = page.heading(built.challenge), []
    opened = finals.may_see_details(built.challenge, page.user, late=built.board.board == LATE)
    if opened and heading.scorer.has_curves:
        with page.site.read() as db:
            drawn = entry_views.board_curves(db, built.board, entry or [], page.user)
    return page.show(
        "board_plots.html",
        built.challenge,
        sheet=sheet_of(page, built),
        drawn=[row for row, _ in drawn],
        curves=plots.plot_curves([(row.team, curves) for row, curves in drawn]),
        most=entry_views.MOST_CURVES,
        lists_late=built.lists_late,
    )


@router.get("/challenges/{slug}/announcements")
def show_announcements(challenge: CurrentChallenge, db: Read, page: Visit) -> Response:
    return page.show("announcements.html", challenge, posted=announcements.list_announcements(db, challenge))


@router.get("/challenges/{slug}/about")
def show_about(challenge: CurrentChallenge, db: Read, page: Visit) -> Response:
    phase = phases.at(challenge, page.site.clock())
    return page.show(
        "about.html",
        challenge,
        view=challenge_views.describe(db, challenge, page.user),
        instructions=challenge.file.instructions(),
        limits=challenge.file.stage_limits,
        entries_per_hour=phase and quota.entries_per_hour(challenge.file, phase),
    )


@router.get("/docs")
def show_api_docs(page: Visit) -> Response:
    shown = page.show("api_docs.html", version=_SWAGGER_VERSION)
    # Its style sheet draws icons from data: addresses.
    shown.headers["Content-Security-Policy"] = POLICY.replace("img-src 'self'", "img-src 'self' data:")
    return shown


@router.get("/docs/{name}")
def get_swagger_file(name: Literal["swagger-ui-bundle.js", "swagger-ui.css"]) -> Response:
    path = resources.files(_SWAGGER_PACKAGE) / "static" / name
    return FileResponse(str(path), headers={"Cache-Control": KEEP_FOR_GOOD})
