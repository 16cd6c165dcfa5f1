"""The web site. A route translates; the rule lives in core, where the API calls it too."""

from fastapi import APIRouter, FastAPI

from snoozeboard_server.pages import (
    account,
    api_docs,
    entries,
    manage_account,
    manage_challenge,
    manage_entry,
    manage_site,
    public,
    team,
    timelines,
)
from snoozeboard_server.pages.guards import SecurityHeaders
from snoozeboard_server.pages.templating import Static

router = APIRouter()
for part in (
    public,
    entries,
    timelines,
    api_docs,
    account,
    team,
    manage_site,
    manage_account,
    manage_challenge,
    manage_entry,
):
    router.include_router(part.router)


def install(app: FastAPI) -> None:
    app.add_middleware(SecurityHeaders)
    app.include_router(router, include_in_schema=False)
    app.mount("/static", Static())
