"""The web site. A route translates; the rule lives in core, where the API calls it too."""

from fastapi import APIRouter

from snoozeboard_server.pages import account, entries, manage_challenge, manage_site, public, team, timelines

router = APIRouter()
for part in (public, entries, timelines, account, team, manage_site, manage_challenge):
    router.include_router(part.router)
