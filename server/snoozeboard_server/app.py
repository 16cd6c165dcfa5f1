"""Putting the application together."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib import metadata

from fastapi import FastAPI

from snoozeboard_core.installation import Installation
from snoozeboard_server import api, failures, health, mail, middleware, pages, waiting
from snoozeboard_server.access import Viewers
from snoozeboard_server.boards import Boards
from snoozeboard_server.pages.templating import Static


def create_app(installation: Installation) -> FastAPI:
    settings = installation.settings
    relay = mail.Relay(settings.smtp_url, settings.mail_from) if settings.smtp_url else None
    middleware.check_root(settings.root_path)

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
        dependencies=[waiting.WRITING],
    )
    app.state.installation, app.state.boards = installation, Boards(installation)
    app.state.lines, app.state.viewers = waiting.WaitingLines(), Viewers(installation)
    failures.install(app)
    app.add_middleware(middleware.Middleware, settings.root_path)
    app.include_router(health.router)
    app.include_router(api.router)
    app.include_router(pages.router, include_in_schema=False)
    app.mount("/static", Static())
    return app
