"""The JSON API and the pages, both thin over core."""

from snoozeboard_sandbox import old_names

_MOVED = {
    "pages.sheets": "pages.board_table",
    "pages.visits": "pages.page_context",
}
old_names.keep(__name__, _MOVED)
