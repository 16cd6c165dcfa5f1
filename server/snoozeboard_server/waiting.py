"""Where requests wait without a thread, so that threads stay free for quick reads.

Routes run in one pool of 40 threads, and a route that waits for a lock keeps its thread. So requests that
may write, and those that draw a timeline, wait here first.
"""

import asyncio
import inspect
from collections.abc import AsyncIterator
from weakref import WeakValueDictionary

from fastapi import Depends, Request

from snoozeboard_server.access import READING, Viewer


class WaitingLines:
    def __init__(self) -> None:
        self.writing = asyncio.Semaphore(12)
        self.uploading = asyncio.Semaphore(12)  # apart, as checking a large archive takes minutes
        self.drawing = asyncio.Lock()
        self.drawing_by_user: WeakValueDictionary[int | None, asyncio.Lock] = WeakValueDictionary()


async def _wait_to_write(request: Request) -> AsyncIterator[None]:
    """Hold a place among the writers. An upload, which is async, waits only once its file has arrived."""
    if request.method in READING or inspect.iscoroutinefunction(request.scope["endpoint"]):
        yield
    else:
        async with request.app.state.lines.writing:
            yield


async def _wait_to_draw(request: Request, user: Viewer) -> AsyncIterator[None]:
    """Hold the right to draw. Each user has one place in the line, however many requests they send."""
    lines: WaitingLines = request.app.state.lines
    async with lines.drawing_by_user.setdefault(user.id if user else None, asyncio.Lock()), lines.drawing:
        yield


WRITING = Depends(_wait_to_write, scope="function")
DRAWING = Depends(_wait_to_draw, scope="function")
