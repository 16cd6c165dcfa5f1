"""What anyone may see: the challenges, and each one's leaderboard, plots and rules."""

from typing import Annotated

from fastapi import APIRouter, Depends, Query, Response

from snoozeboard_core.boards import finals, leaderboard
from snoozeboard_core.boards.leaderboard import LATE, Listing
from snoozeboard_core.challenges import announcements, challenge_views
from snoozeboard_core.entries import entry_views, phases, quota
from snoozeboard_core.storage import challenges
from snoozeboard_server.boards import Built, boards_of
from snoozeboard_server.pages import board_pages, plots
from snoozeboard_server.pages.board_table import sheet_of
from snoozeboard_server.pages.headings import Heading
from snoozeboard_server.pages.page_context import Visit

router = APIRouter()


async def _built(slug: str, page: Visit, board: Listing | None = None, metric: str | None = None) -> Built:
    built = await boards_of(page.request).get(slug, board, page.user, metric or None)
    leaderboard.check_access(built.challenge, built.board.board, page.user)
    return built


AskedBoard = Annotated[Built, Depends(_built)]


@router.get("/")
def show_challenges(page: Visit) -> Response:
    with page.site.read() as db:
        shown = challenges.every_for(db, page.user)
    headings = [Heading.of(challenge, page.site.clock()) for challenge in reversed(shown)]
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
    heading, drawn = Heading.of(built.challenge, page.site.clock()), []
    opened = finals.may_see_details(built.challenge, page.user, late=built.board.board == LATE)
    if opened and heading.scorer.has_curves:
        with page.site.read() as db:
            drawn = entry_views.board_curves(db, built.board, entry or [], page.user)
    return page.show(
        "board_plots.html",
        challenge=heading,
        sheet=sheet_of(page, built),
        drawn=[row for row, _ in drawn],
        curves=plots.plot_curves([(row.team, curves) for row, curves in drawn]),
        most=entry_views.MOST_CURVES,
        lists_late=built.lists_late,
    )


@router.get("/challenges/{slug}/announcements")
def show_announcements(slug: str, page: Visit) -> Response:
    with page.site.read() as db:
        challenge = challenges.get_for(db, slug, page.user)
        posted = announcements.list_announcements(db, challenge)
    return page.show("announcements.html", challenge=Heading.of(challenge, page.site.clock()), posted=posted)


@router.get("/challenges/{slug}/about")
def show_about(slug: str, page: Visit) -> Response:
    with page.site.read() as db:
        challenge = challenges.get_for(db, slug, page.user)
        view = challenge_views.describe(db, challenge, page.user)
    phase = phases.at(challenge, page.site.clock())
    return page.show(
        "about.html",
        challenge=Heading.of(challenge, page.site.clock()),
        view=view,
        instructions=challenge.file.kind.instructions(challenge.file),
        limits=challenge.file.kind.stages.limits_shown(challenge.file),
        earlier_wins=challenge.file.earlier_wins,
        best_is_final=challenge.file.best_is_final,
        entries_per_hour=phase and quota.entries_per_hour(challenge.file, phase),
    )
