"""A typed client of the API. docs/api.md shows it in use."""

import codecs
import io
import os
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Self, TypeVar
from urllib.parse import quote

from snoozeboard_cli.client.connection import Connection
from snoozeboard_cli.client.errors import ClientError
from snoozeboard_cli.client.people import People
from snoozeboard_cli.client.replies import (
    Announcement,
    Challenge,
    Drawable,
    Entry,
    Leaderboard,
    Me,
    Posted,
    Queue,
    Receipt,
    Reproducibility,
)
from snoozeboard_core.entries.origins import repository_at
from snoozeboard_scoring.vectors.timeline import Timeline

__all__ = ["Client", "ClientError"]

_T = TypeVar("_T")


class _Upload(io.FileIO):
    """A file that reports how much of it has been read, and must not change in size meanwhile."""

    def __init__(self, path: Path, on_progress: Callable[[int], None]) -> None:
        super().__init__(path)
        self._on_progress, self._size = on_progress, os.fstat(self.fileno()).st_size
        self.ended = False  # until then, the server cannot have had the whole upload

    def read(self, size: int | None = -1, /) -> bytes:
        block = super().read(size)
        if self.tell() > self._size or (not block and self.tell() < self._size):
            raise ClientError("The file changed while it was being sent. Send it again.", passing=False)
        self.ended = self.ended or not block
        self._on_progress(self.tell())
        return block


def _given(**values: Any) -> dict[str, Any]:
    """Return the parameters that are not None or empty."""
    return {name: value for name, value in values.items() if value not in (None, "")}


def _under(slug: str) -> str:
    return f"/challenges/{quote(slug, safe='', errors='replace')}"


class Client:
    """Calls one server's API. Uploads and waits ride out an outage of up to `patience` seconds."""

    def __init__(self, url: str, token: str | None = None, *, patience: float = 60, **options: Any) -> None:
        self._connection = Connection(url, token, options)
        self._call, self._patience = self._connection.call, patience
        self.url = self._connection.url
        self.people = People(self._connection)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._connection.http.close()

    def _patiently(self, call: Callable[[], _T]) -> _T:
        deadline, pause = None, 0.5
        while True:
            try:
                return call()
            except ClientError as error:
                deadline = deadline or time.monotonic() + self._patience
                if not error.passing or time.monotonic() >= deadline:
                    raise
            time.sleep(pause)
            pause = min(2 * pause, 8)

    def me(self) -> Me:
        return self._call(Me, "GET", "/me")

    def challenges(self) -> list[Challenge]:
        return self._call(list[Challenge], "GET", "/challenges")

    def challenge(self, slug: str) -> Challenge:
        return self._call(Challenge, "GET", _under(slug))

    def accept_terms(self, slug: str, digest: str) -> Challenge:
        """Accept the terms that were read, which the challenge's `terms_digest` names."""
        return self._call(Challenge, "PUT", f"{_under(slug)}/terms", json={"digest": digest})

    def announcements(self, slug: str) -> list[Announcement]:
        return self._call(list[Announcement], "GET", f"{_under(slug)}/announcements")

    def submit(
        self,
        slug: str,
        path: Path,
        *,
        dry_run: bool = False,
        on_progress: Callable[[int], None] = lambda sent: None,
        commit: str | None = None,
        repository: str | None = None,
        key: str | None = None,
        baseline: str | None = None,
    ) -> Entry:
        """Upload a file. However often it is sent, all calls with the same `key` make one entry."""
        repository = repository and repository_at(repository).url  # without its login
        fields = _given(dry_run=str(dry_run).lower(), commit=commit, repository=repository, baseline=baseline)
        headers = {"Idempotency-Key": key or uuid.uuid4().hex}
        name = os.fsencode(path.name).decode(errors="replace")
        unconfirmed = False

        def send() -> Entry:
            nonlocal unconfirmed
            with _Upload(path, on_progress) as file:
                form: dict[str, Any] = {"data": fields, "files": {"file": (name, file)}}
                try:
                    return self._call(Entry, "POST", f"{_under(slug)}/entries", headers=headers, **form)
                except ClientError as error:
                    error.unconfirmed = unconfirmed = unconfirmed or (file.ended and not error.refused)
                    raise

        return self._patiently(send)

    def entry(self, entry_id: int) -> Entry:
        return self._call(Entry, "GET", f"/entries/{entry_id}")

    def entries(self, slug: str, *, limit: int = 100, before: int | None = None) -> list[Entry]:
        params = _given(limit=limit, before=before)
        return self._call(list[Entry], "GET", f"{_under(slug)}/entries", params=params)

    def log(self, entry_id: int, *, offset: int = 0) -> bytes:
        return self._connection.log(f"/entries/{entry_id}/log", offset=offset)

    def follow(self, entry_id: int) -> Iterator[tuple[Entry, str]]:
        """Yield the entry and what its log has gained, again and again until it has ended."""
        decoder = codecs.getincrementaldecoder("utf-8")(errors="replace")
        offset, pause = 0, 0.2

        def look() -> tuple[Entry, bytes]:
            # In this order, so that an entry which has ended has its whole log.
            return self.entry(entry_id), self.log(entry_id, offset=offset)

        while True:
            entry, piece = self._patiently(look)
            offset += len(piece)
            yield entry, decoder.decode(piece, final=entry.ended)
            if entry.ended:
                return
            pause = 0.2 if piece else min(1.2 * pause, 5)
            time.sleep(pause)

    def until(self, look: Callable[[], _T], done: Callable[[_T], bool]) -> _T:
        """Repeat a call of this client until its result is `done`."""
        pause = 0.2
        while not done(found := self._patiently(look)):
            time.sleep(pause := min(1.05 * pause, 5))
        return found

    def cancel(self, entry_id: int) -> Entry:
        return self._call(Entry, "POST", f"/entries/{entry_id}/cancel")

    def withdraw(self, entry_id: int) -> Entry:
        return self._call(Entry, "POST", f"/entries/{entry_id}/withdraw")

    def choose(self, slug: str, entry_id: int) -> Entry:
        return self._call(Entry, "PUT", f"{_under(slug)}/final-entry", json={"entry_id": entry_id})

    def leaderboard(self, slug: str, board: str | None = None, metric: str | None = None) -> Leaderboard:
        params = _given(board=board, metric=metric)
        return self._call(Leaderboard, "GET", f"{_under(slug)}/leaderboard", params=params)

    def receipt(self, entry_id: int, board: str | None = None) -> dict[str, Any]:
        return self._call(Receipt, "GET", f"/entries/{entry_id}/receipt", params=_given(board=board)).root

    def timelines(self, entry_id: int) -> list[Drawable]:
        return self._call(list[Drawable], "GET", f"/entries/{entry_id}/timelines")

    def timeline(self, entry_id: int, record: str, *, start: float = 0, end: float | None = None) -> Timeline:
        """Return the entry's output on a record from `start` to `end`, in seconds."""
        path = f"/entries/{entry_id}/timelines/{quote(record, safe='', errors='replace')}"
        return self._call(Timeline, "GET", path, params=_given(start=start, end=end))

    def capsule(self, entry_id: int, board: str | None = None) -> Iterator[bytes]:
        return self._connection.download(f"/entries/{entry_id}/capsule", _given(board=board))

    def open_draft(self, slug: str) -> Challenge:
        return self._call(Challenge, "POST", f"{_under(slug)}/open")

    def announce(self, slug: str, title: str, text: str = "", *, email: bool = False) -> Posted:
        order = {"title": title, "text": text, "email": email}
        return self._call(Posted, "POST", f"{_under(slug)}/announcements", json=order)

    def delete_announcement(self, slug: str, announcement_id: int) -> list[Announcement]:
        return self._call(list[Announcement], "DELETE", f"{_under(slug)}/announcements/{announcement_id}")

    def finalise(self, slug: str) -> Challenge:
        return self._call(Challenge, "POST", f"{_under(slug)}/finalise")

    def publish(self, slug: str) -> Challenge:
        return self._call(Challenge, "POST", f"{_under(slug)}/publish")

    def rerun(
        self,
        entry_id: int,
        *,
        sample: int | None = None,
        seed: int = 0,
        fresh: bool = False,
        retrain: bool = False,
    ) -> Reproducibility:
        order = {"sample": sample, "seed": seed, "fresh": fresh, "retrain": retrain}
        return self._call(Reproducibility, "POST", f"/entries/{entry_id}/reruns", json=order)

    def reproducibility(self, entry_id: int) -> Reproducibility:
        return self._call(Reproducibility, "GET", f"/entries/{entry_id}/reproducibility")

    def queue(self) -> Queue:
        return self._call(Queue, "GET", "/queue")

    def retry(self, run_id: int) -> Entry:
        return self._call(Entry, "POST", f"/runs/{run_id}/retry")

    def export(self, slug: str, name: str, **params: str) -> Iterator[bytes]:
        """Yield the bytes of `/challenges/{slug}/{name}`, as they arrive."""
        return self._connection.download(f"{_under(slug)}/{name}", params)

    def export_accounts(self, **params: str) -> Iterator[bytes]:
        return self._connection.download("/accounts", params)
