"""Streaming a multipart upload to disk, hashed on the way, in bounded memory."""

import hashlib
from datetime import datetime
from pathlib import Path
from typing import BinaryIO

from fastapi import Request
from pydantic import TypeAdapter, ValidationError
from python_multipart import MultipartParser
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import parse_options_header
from starlette.concurrency import run_in_threadpool

from snoozeboard_core.entries import origins
from snoozeboard_core.entries.intake import Upload
from snoozeboard_core.errors import Invalid, TooLarge
from snoozeboard_sandbox.archive.limits import in_units
from snoozeboard_server.middleware import OWN_LIMIT

_FORM_BYTES = 64 << 10  # all that is not the file: boundaries, headers and small fields
_BATCH_BYTES = 1 << 20
_HOW = "Send multipart/form-data with the archive in a field named `file`, as `curl -F file=@entry.zip` does."
_FLAG = TypeAdapter(bool)
_TEXT_FIELDS = (b"dry_run", b"commit", b"repository", b"baseline")


def _too_large(most: int) -> TooLarge:
    return TooLarge(
        f"The upload is larger than the limit of {in_units(most)}. Leave out data and unused models."
    )


class Form:
    """This parser writes `file` to disk and keeps the text fields. It refuses others as likely typos."""

    def __init__(self, boundary: bytes, file: BinaryIO, most: int) -> None:
        self.file_name: str | None = None
        self._file, self._most = file, most
        self._hash = hashlib.sha256()
        self._size = self._fed = 0
        self._header, self._field = b"", b""
        self._texts = dict.fromkeys(_TEXT_FIELDS, b"")
        self._ended = False
        self._parser = MultipartParser(
            boundary,
            {
                "on_part_begin": self._begin_part,
                "on_header_field": self._add_to_header,
                "on_header_value": self._add_to_header,
                "on_header_end": self._end_header,
                "on_part_data": self._add_data,
                "on_end": self._end,
            },
        )

    def _begin_part(self) -> None:
        self._field = b""

    def _add_to_header(self, data: bytes, start: int, end: int) -> None:
        self._header += data[start:end]

    def _end_header(self) -> None:
        header, self._header = self._header, b""
        if header.lower().startswith(name := b"content-disposition"):
            options = parse_options_header(header[len(name) :])[1]
            self._field = options.get(b"name", b"")
            if self._field not in (b"file", *_TEXT_FIELDS):
                shown = self._field[:40].decode(errors="replace")
                raise Invalid(
                    f'The upload has a field "{shown}", but the only accepted fields are `file`, `dry_run`, '
                    "`commit`, `repository` and `baseline`."
                )
            if self._field == b"file":
                if self.file_name is not None:
                    raise Invalid("The upload has two files. Put everything in one archive.")
                self.file_name = options.get(b"filename", b"entry").decode(errors="replace")

    def _add_data(self, data: bytes, start: int, end: int) -> None:
        piece = memoryview(data)[start:end]
        if self._field in self._texts:
            self._texts[self._field] += piece
        elif self._field == b"file":
            self._size += len(piece)
            if self._size > self._most:
                raise _too_large(self._most)
            self._hash.update(piece)
            self._file.write(piece)

    def _end(self) -> None:
        self._ended = True

    def feed(self, data: bytes) -> None:
        self._parser.write(data)
        self._fed += len(data)
        if self._fed - self._size > _FORM_BYTES:
            raise Invalid(f"The upload has too much data outside its file field. {_HOW}")

    def check_complete(self) -> None:
        if not self._ended:
            raise Invalid("The upload was cut short. Send it again.")
        if self.file_name is None:
            raise Invalid(f"The upload has no file. {_HOW}")

    def _text(self, field: bytes) -> str:
        return self._texts[field].decode(errors="replace").strip()

    @property
    def dry_run(self) -> bool:
        try:
            return _FLAG.validate_python(self._text(b"dry_run") or False)
        except ValidationError:
            raise Invalid("dry_run must be true or false.") from None

    def upload(self, *, began: datetime, key: str | None) -> Upload:
        return Upload(
            path=Path(self._file.name),
            file_name=self.file_name or "entry",
            digest=f"sha256:{self._hash.hexdigest()}",
            began=began,
            dry_run=self.dry_run,
            key=key,
            origin=origins.claimed(self._text(b"commit"), self._text(b"repository")),
            baseline=self._text(b"baseline") or None,
        )


async def receive(request: Request, path: Path, *, most: int) -> Form:
    """Write the request's file to `path`. A declared size over the limit is refused unread."""
    declared = request.headers.get("content-length", "")
    if declared.isdecimal() and (len(declared) > 20 or int(declared) > most + _FORM_BYTES):
        raise _too_large(most)
    kind, options = parse_options_header(request.headers.get("content-type"))
    if kind != b"multipart/form-data" or not options.get(b"boundary"):
        raise Invalid(_HOW)

    request.scope[OWN_LIMIT] = True
    batch = bytearray()
    try:
        with open(path, "wb") as file:
            form = Form(options[b"boundary"], file, most)
            async for chunk in request.stream():
                batch += chunk
                if len(batch) >= _BATCH_BYTES or not chunk:
                    await run_in_threadpool(form.feed, bytes(batch))
                    batch.clear()
    except FormParserError as error:
        raise Invalid(f"The upload is malformed ({error}). {_HOW}") from None
    form.check_complete()
    return form
