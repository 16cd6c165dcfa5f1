"""The curves of a leaderboard's entries. Publication opens them to everyone, but only for listed entries."""

from collections.abc import Collection

from sqlalchemy.orm import Session, joinedload, undefer

from snoozeboard_core.boards import leaderboard, scores
from snoozeboard_core.boards.leaderboard import Leaderboard, Row
from snoozeboard_core.entries import entry_views
from snoozeboard_core.tables import Entry, Score, User
from snoozeboard_core.tasks.interface import Curves

MOST = 6


def list_curves(
    db: Session, board: Leaderboard, wanted: Collection[int], user: User | None
) -> list[tuple[Row, Curves]]:
    """Of the wanted entries that are on the board, or else of its first few."""
    rows = [row for row in board.rows if row.entry_id in wanted] or board.rows[: MOST - 1]
    on = leaderboard.scores_of(board.board)
    whole = undefer(Score.tally), joinedload(Score.entry).joinedload(Entry.challenge)
    found = scores.current_of_each(db, [row.entry_id for row in rows[:MOST]], *whole)
    return [(row, entry_views.curves(found[row.entry_id, on], user)) for row in rows[:MOST]]
