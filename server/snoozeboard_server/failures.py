"""Turning errors into replies: a status, and a `detail` that names the cause and the remedy.

A browser gets them as a page.
"""

import logging
import math

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from snoozeboard_core import errors
from snoozeboard_core.storage.database import DATABASE_DOWN
from snoozeboard_core.text import storable
from snoozeboard_sandbox.errors import PlatformFault
from snoozeboard_server.pages.page_context import show_failure

log = logging.getLogger(__name__)

_STATUS = {
    errors.Invalid: 422,
    errors.Forbidden: 403,
    errors.NotFound: 404,
    errors.Refused: 409,
    errors.TooLarge: 413,
}
_OUTAGES = (*DATABASE_DOWN, OSError, PlatformFault)


def _explain(error: Exception) -> HTTPException:
    match error:
        case errors.TooSoon():
            return HTTPException(429, str(error), {"Retry-After": str(math.ceil(error.seconds))})
        case errors.Unauthenticated():
            return HTTPException(401, str(error), {"WWW-Authenticate": "Bearer"})
        case errors.CoreError():
            status = next(code for kind, code in _STATUS.items() if isinstance(error, kind))
            return HTTPException(status, str(error))
        case RequestValidationError():
            faults = (f"{'.'.join(map(str, each['loc']))}: {each['msg']}." for each in error.errors()[:10])
            return HTTPException(422, " ".join(faults))
        case HTTPException():
            return error
        case ClientDisconnect():
            return HTTPException(400, "The connection closed before the request had ended. Send it again.")
    log.error("The database or the store failed: %s", error)
    detail = "The server's database or file store is unavailable. Try again in a minute."
    return HTTPException(503, detail, {"Retry-After": "10"})


async def _reply(request: Request, error: Exception) -> Response:
    failure = _explain(error)
    detail = storable(failure.detail)
    if "text/html" not in request.headers.get("accept", ""):
        return JSONResponse({"detail": detail}, failure.status_code, failure.headers)
    page = await run_in_threadpool(show_failure, request, failure.status_code, detail)
    page.headers.update(failure.headers or {})
    return page


def install(app: FastAPI) -> None:
    for kind in (errors.CoreError, RequestValidationError, HTTPException, ClientDisconnect, *_OUTAGES):
        app.add_exception_handler(kind, _reply)
