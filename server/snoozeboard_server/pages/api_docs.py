"""Swagger UI on the API's description, with its files served from here."""

from importlib import metadata, resources
from typing import Literal

from fastapi import APIRouter, Response
from fastapi.responses import FileResponse

from snoozeboard_server.pages import guards
from snoozeboard_server.pages.page_context import Visit
from snoozeboard_server.pages.templating import KEEP_FOR_GOOD

router = APIRouter()

_PACKAGE = "fastapi_offline"
_VERSION = metadata.version(_PACKAGE)


@router.get("/docs")
def show_api_docs(page: Visit) -> Response:
    shown = page.show("api_docs.html", version=_VERSION)
    # Its style sheet draws icons from data: addresses.
    shown.headers["Content-Security-Policy"] = guards.POLICY.replace("img-src 'self'", "img-src 'self' data:")
    return shown


@router.get("/docs/{name}")
def get_swagger_file(name: Literal["swagger-ui-bundle.js", "swagger-ui.css"]) -> Response:
    path = resources.files(_PACKAGE) / "static" / name
    return FileResponse(str(path), headers={"Cache-Control": KEEP_FOR_GOOD})
