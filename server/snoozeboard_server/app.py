"""Putting the application together."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib import metadata

from fastapi import Depends, FastAPI

from snoozeboard_core.installation import Installation
from snoozeboard_server import api, drawing, failures, health, mail, pages, site_path
from snoozeboard_server.access import Viewers
from snoozeboard_server.boards import Boards
from snoozeboard_server.body_limit import BodyLimit
from snoozeboard_server.request_log import RequestLog
from snoozeboard_server.writers import Writers, take_turn


def create_app(installation: Installation) -> FastAPI:
    relay, root = mail.Relay.from_settings(installation.settings), installation.settings.root_path
    site_path.check(root)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        with mail.sending(installation, relay):
            yield

    # FastAPI's own documentation pages load scripts from another host, so `pages` has its own.
    app = FastAPI(
        title="Snoozeboard",
        description="Create an API token on your account page, then press Authorize to try the routes here.",
        version=metadata.version("snoozeboard"),
        openapi_url="/api/v1/openapi.json",
        docs_url=None,
        redoc_url=None,
        lifespan=lifespan,
        dependencies=[Depends(take_turn, scope="function")],
    )
    app.state.installation, app.state.boards = installation, Boards(installation)
    app.state.writers, app.state.viewers = Writers(), Viewers(installation)
    app.state.drawing = drawing.Turns()
    failures.install(app)
    app.add_middleware(BodyLimit)
    app.add_middleware(RequestLog)
    if root:
        app.add_middleware(site_path.UnderPath, root)
    app.include_router(health.router)
    app.include_router(api.router)
    pages.install(app)
    return app
