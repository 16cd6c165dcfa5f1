"""Timelines are drawn one at a time. Their requests wait here without a thread, so others are answered."""

import asyncio
from collections.abc import AsyncIterator
from weakref import WeakValueDictionary

from fastapi import Depends, Request

from snoozeboard_server.access import Viewer


class Turns:
    def __init__(self) -> None:
        self.anyone = asyncio.Lock()
        self.by_user: WeakValueDictionary[int | None, asyncio.Lock] = WeakValueDictionary()


async def _take_turn(request: Request, user: Viewer) -> AsyncIterator[None]:
    """Each user has one place in the line, however many requests they send."""
    turns: Turns = request.app.state.drawing
    async with turns.by_user.setdefault(user.id if user else None, asyncio.Lock()), turns.anyone:
        yield


DRAWING = Depends(_take_turn, scope="function")
