"""Downloads, and the parameters that shape a list. A download's name is ours, never a user's."""

from collections.abc import Iterator
from typing import Annotated, Literal

from fastapi import Query, Response
from fastapi.responses import StreamingResponse

from snoozeboard_core.tables import LARGEST_ID

Limit = Annotated[int | None, Query(ge=1, le=LARGEST_ID)]
Offset = Annotated[int, Query(ge=0, le=LARGEST_ID)]
Format = Literal["json", "csv"]
Bom = Annotated[bool, Query(description="Start CSV with a byte-order mark, which Excel needs to read UTF-8.")]


def download(content: str | bytes | Iterator[bytes], *, name: str, media_type: str) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    if isinstance(content, str | bytes):
        return Response(content, headers=headers, media_type=media_type)
    return StreamingResponse(content, headers=headers, media_type=media_type)


def table(text: str, *, name: str, bom: bool) -> Response:
    return download(text.encode("utf-8-sig" if bom else "utf-8"), name=f"{name}.csv", media_type="text/csv")


def log_text(content: bytes, *, offset: int = 0) -> Response:
    """Return a log from `offset` on. The header `X-Log-Offset` says where the next piece will begin."""
    headers = {"X-Log-Offset": str(len(content)), "X-Content-Type-Options": "nosniff"}
    return Response(content[offset:], headers=headers, media_type="text/plain")
