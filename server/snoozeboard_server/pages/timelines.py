"""An entry's output along a record: a few on the entry's page, and each on a page that zooms."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

from fastapi import Response
from markupsafe import Markup
from sqlalchemy.orm import Session

from snoozeboard_core.entries import timelines
from snoozeboard_core.entries.timelines import Listed
from snoozeboard_core.errors import NotFound
from snoozeboard_core.tables import Entry, User
from snoozeboard_sandbox.errors import PlatformFault
from snoozeboard_scoring.vectors import timeline_svg
from snoozeboard_scoring.vectors.timeline import Timeline
from snoozeboard_server.api.entries import Seconds
from snoozeboard_server.pages.page_context import Member, PageRouter, Visit
from snoozeboard_server.routing import CurrentEntry, Read
from snoozeboard_server.waiting import DRAWING

router = PageRouter()

_ON_ENTRY_PAGE = 4
_PARTS = 8  # a click shows its eighth of the plot and half an eighth on each side
_FEWEST_COLUMNS = 40


@dataclass(frozen=True)
class Figure:
    entry_id: int
    about: Listed
    timeline: Timeline

    height, legend = timeline_svg.HEIGHT, timeline_svg.LEGEND

    @property
    def path(self) -> str:
        return f"/entries/{self.entry_id}/timelines/{quote(self.about.record, safe='')}"

    @property
    def drawing(self) -> Markup:
        return Markup(timeline_svg.drawing(self.timeline))

    @property
    def whole(self) -> bool:
        return (self.timeline.start, self.timeline.end) == (0, self.timeline.duration)

    @property
    def span(self) -> str:
        return " to ".join(timeline_svg.clock(each) for each in (self.timeline.start, self.timeline.end))

    def window(self, centre: float, scale: float) -> str:
        """Return the query for a window `scale` times as long, centred on this share of the present one."""
        shown = self.timeline
        length = min(scale * (shown.end - shown.start), shown.duration)
        start = shown.start + centre * (shown.end - shown.start) - length / 2
        start = min(max(start, 0), shown.duration - length)
        return f"start={start:.3f}&end={start + length:.3f}"

    @property
    def zooms(self) -> list[str]:
        if len(self.timeline.mean) < _FEWEST_COLUMNS:
            return []
        return [self.window((part + 0.5) / _PARTS, 2 / _PARTS) for part in range(_PARTS)]


def entry_context(db: Session, entry: Entry, user: User) -> dict[str, Any]:
    """Return the timelines for an entry's page, leaving out any whose output the store has lost."""
    outputs = timelines.Outputs(db, entry, user)
    public = [each for each in outputs.listed if not each.hidden]
    kept, figures = [each for each in public if each.kept], []
    for each in kept[:_ON_ENTRY_PAGE]:
        with suppress(NotFound, PlatformFault, OSError):
            figures.append(Figure(entry.id, *outputs.draw(each.record)))
    return {
        "timelines": figures,
        "more_timelines": kept[_ON_ENTRY_PAGE:],
        "timelines_expired": len(kept) < len(public),
        "hidden_timelines": any(each.hidden and each.kept for each in outputs.listed),
    }


@router.get("/entries/{entry_id}/timelines/{record}", dependencies=[DRAWING])
def show_timeline(
    entry: CurrentEntry,
    record: str,
    db: Read,
    page: Visit,
    user: Member,
    start: Seconds = 0,
    end: Seconds | None = None,
) -> Response:
    figure = Figure(entry.id, *timelines.Outputs(db, entry, user).draw(record, start=start, end=end))
    return page.show("timeline.html", entry.challenge, figure=figure)
