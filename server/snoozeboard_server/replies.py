"""Replies that are not JSON. Their names are ours, never a user's."""

from collections.abc import Iterator

from fastapi import Response
from fastapi.responses import StreamingResponse


def download(content: str | bytes | Iterator[bytes], *, name: str, media_type: str) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    if isinstance(content, str | bytes):
        return Response(content, headers=headers, media_type=media_type)
    return StreamingResponse(content, headers=headers, media_type=media_type)


def log_text(content: bytes, *, offset: int = 0) -> Response:
    """`X-Log-Offset` is where the next piece will begin."""
    headers = {"X-Log-Offset": str(len(content)), "X-Content-Type-Options": "nosniff"}
    return Response(content[offset:], headers=headers, media_type="text/plain")
