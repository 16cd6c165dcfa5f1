"""Keeping threads free for requests that only read.

Routes run in one pool of 40 threads, and a route that waits for the write lock keeps its thread. So
requests that may write wait here first, without a thread.
"""

import asyncio
import inspect
from collections.abc import AsyncIterator

from fastapi import Request

from snoozeboard_server.access import READING


class Writers:
    def __init__(self) -> None:
        self.forms = asyncio.Semaphore(12)
        self.uploads = asyncio.Semaphore(12)  # apart, as checking a large archive takes minutes


def writers_of(request: Request) -> Writers:
    writers: Writers = request.app.state.writers
    return writers


async def take_turn(request: Request) -> AsyncIterator[None]:
    """For every route. The upload routes take their turn themselves, once the file has arrived."""
    if request.method in READING or inspect.iscoroutinefunction(request.scope["endpoint"]):
        yield
    else:
        async with writers_of(request).forms:
            yield
