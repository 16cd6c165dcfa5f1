"""A leaderboard's pages. Visitors come in crowds, so each page is written once for each kind of visitor.

A team's own marks, its banner and its highlighted rows, are then put into the written page.
"""

import asyncio
from collections import OrderedDict
from dataclasses import dataclass, field
from functools import partial
from weakref import WeakKeyDictionary

from fastapi import Response
from starlette.concurrency import run_in_threadpool

from snoozeboard_server.boards import Built
from snoozeboard_server.pages import paging
from snoozeboard_server.pages.board_table import Sheet, sheet_of
from snoozeboard_server.pages.headings import Heading
from snoozeboard_server.pages.page_context import Page
from snoozeboard_server.pages.templating import templates

_MOST_KEPT = 32  # pages of one leaderboard
_BANNER = b"<!-- own team -->"  # no user's text can hold this, as it is escaped


@dataclass
class _Written:
    sheet: Sheet
    text: bytes
    entry_ids: set[int]
    replies: dict[bool, Response] = field(default_factory=dict)  # by whether they are gzipped


@dataclass
class _Kept:
    pages: OrderedDict[tuple[object, ...], _Written] = field(default_factory=OrderedDict)
    writing: asyncio.Lock = field(default_factory=asyncio.Lock)


_KEPT: WeakKeyDictionary[Built, _Kept] = WeakKeyDictionary()


def _write(page: Page, built: Built, heading: Heading, sort: str, q: str, part: int) -> _Written:
    sheet = sheet_of(page, built)
    sort = sort if sort.removeprefix("-") in sheet.columns else "rank"
    shown = paging.part(sheet.rows(sort, q), part)
    text = page.write(
        "board.html",
        challenge=heading,
        sheet=sheet,
        part=shown,
        sort=sort,
        q=q,
        announcement=built.announcement,
        lists_late=built.lists_late,
    )
    return _Written(sheet, text, {row.entry_id for row in shown.items})


def _reply(page: Page, written: _Written) -> Response:
    user, sheet = page.user, written.sheet
    if user and user.team and (own := sheet.rows_of.get(user.team.name)):
        parts = templates(page.root).get_template("board_parts.html").module
        banner, line = vars(parts)["own_banner"], vars(parts)["line"]
        text = written.text.replace(_BANNER, banner(sheet, own[0]).encode(), 1)
        for row in own:
            if row.entry_id in written.entry_ids:
                plain, marked = line(sheet, row, user.organiser), line(sheet, row, True, own=True)
                text = text.replace(plain.encode(), marked.encode(), 1)
        return page.reply(text)
    if page.takes_gzip not in written.replies:
        written.replies[page.takes_gzip] = page.reply(written.text)
    return written.replies[page.takes_gzip]


async def show(page: Page, built: Built, *, sort: str, q: str, part: int) -> Response:
    heading = page.heading(built.challenge)
    write = partial(_write, page, built, heading, sort, q, part)
    if page.notice:
        return _reply(page, await run_in_threadpool(write))
    # A stranger's page links back to its own address. Organisers have a `Built` of their own.
    key = heading.state, heading.event, built.badges_stamp, None if page.user else page.here, sort, q, part
    kept = _KEPT.get(built) or _KEPT.setdefault(built, _Kept())
    if (written := kept.pages.get(key)) is None:
        async with kept.writing:
            if (written := kept.pages.get(key)) is None:
                written = kept.pages[key] = await run_in_threadpool(write)
                if len(kept.pages) > _MOST_KEPT:
                    kept.pages.popitem(last=False)
    else:
        kept.pages.move_to_end(key)
    return _reply(page, written)
