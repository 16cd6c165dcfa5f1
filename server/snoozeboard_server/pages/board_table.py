"""A leaderboard as a page shows it. Each row is written once for each revision, however many ask for it."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any
from weakref import WeakKeyDictionary

from markupsafe import Markup

from snoozeboard_core.boards.feedback import Policy
from snoozeboard_core.boards.leaderboard import Leaderboard, Row
from snoozeboard_core.challenge_file.plan import Metric
from snoozeboard_core.reproducibility import reproducibility
from snoozeboard_core.tables import Board
from snoozeboard_server.boards import Built
from snoozeboard_server.pages import formats, plots
from snoozeboard_server.pages.headings import Heading
from snoozeboard_server.pages.page_context import Page
from snoozeboard_server.pages.templating import templates


@dataclass(frozen=True)
class Column:
    key: str
    label: str
    value: Callable[[Row], Any]
    text: Callable[[Any], str] = str
    hint: str = ""
    highest_first: bool = False


def _rank_range(ends: tuple[int, int] | None) -> str:
    return "\N{EN DASH}".join(map(str, dict.fromkeys(ends))) if ends else formats.NOTHING


def _metric_column(metric: Metric, board: Leaderboard, policy: Policy) -> Column:
    text: Callable[[Any], str] = partial(formats.figure, decimals=formats.places(policy.decimals, 3))
    if metric.counted:
        text = f"{{}} / {board.rows[0].metrics.get(f'{metric.name}_out_of') if board.rows else 0}".format
    return Column(
        metric.name if metric.name != "score" else "_score",
        metric.label,
        lambda row: row.metrics.get(metric.name),
        text,
        metric.hint,
        not metric.lower_is_better,
    )


def _further_columns(heading: Heading, board: Leaderboard, policy: Policy) -> list[Column]:
    """Return the columns that follow the rank, the team and the score."""
    columns = [
        _metric_column(metric, board, policy)
        for metric in (heading.scorer.metrics if board.metric else heading.metrics)
        if metric.hint
        and metric.name != board.metric
        and (policy.metrics is None or metric.name in policy.metrics)
    ]
    if any(row.cpu_seconds_per_hour is not None for row in board.rows):
        hint = "CPU time per hour of recording"
        columns.append(Column("cpu", "CPU", lambda row: row.cpu_seconds_per_hour, formats.duration, hint))
    if board.board is Board.FINAL and any(row.sandbox for row in board.rows):
        columns.append(
            Column("memory", "Memory", lambda row: row.peak_memory_bytes, formats.in_bytes, "Peak memory use")
        )
    if any(row.rank_interval for row in board.rows):
        hint = "The range of the entry's rank in 95% of the resamples"
        columns.append(Column("range", "Rank range", lambda row: row.rank_interval, _rank_range, hint))
    return [
        *columns,
        Column("sent", "Sent", lambda row: row.submitted_at, lambda time: formats.moment(time, "day")),
    ]


class Sheet:
    """This holds a leaderboard's columns, badges and written rows, which all of its pages share."""

    def __init__(self, page: Page, built: Built) -> None:
        heading, board, policy = page.heading(built.challenge), built.board, built.policy
        self.heading, self.board, self.badges_stamp = heading, board, built.badges_stamp
        with page.site.read() as db:  # which connects only if it is asked something
            self.badges = reproducibility.badges_by_entry(db, built.challenge, page.user)
        places = {row.entry_id: place for place, row in enumerate(board.rows)}
        self.rankings = {
            each.name: each.label for each in heading.scorer.rankings if each.name in board.rankings
        }
        score_name = self.rankings.get(board.metric or "", heading.score_name)
        # Keeps a link on this ranking.
        self.query = {"board": str(board.board)} | (
            {"metric": board.metric} if board.metric in board.rankings[1:] else {}
        )
        self.further = _further_columns(heading, board, policy)
        self.columns = {
            column.key: column
            for column in (
                Column("rank", "Rank", lambda row: places[row.entry_id]),
                Column("team", "Team", lambda row: row.team.casefold()),
                Column("score", score_name, lambda row: row.score, highest_first=not board.lower_is_better),
                *self.further,
            )
        }
        self.rows_of: dict[str, list[Row]] = {}  # by team
        for row in board.rows:
            if not row.baseline:
                self.rows_of.setdefault(row.team, []).append(row)
        self.has_baselines = any(row.baseline for row in board.rows)
        # Baselines that the line between two close ranks has to pass.
        self.passed: set[int] = set()
        close = False
        for row in board.rows:
            close = close if row.baseline else bool(row.close_to_next)
            if row.baseline and close:
                self.passed.add(row.entry_id)
        self.sharing = Counter(row.rank for row in board.rows)
        self.sandboxes = {row.sandbox for row in board.rows if row.sandbox}
        self.has_close = any(row.close_to_next for row in board.rows)
        self.has_intervals = any(row.interval for row in board.rows)
        self.rounded_to = policy.decimals
        ends = (end for row in board.rows for end in (row.score, *(row.interval or ())) if end is not None)
        self.axis = plots.Axis.over(score_name, ends, steps=4, whole=heading.scorer.counts)
        self._cells: dict[int, Markup] = {}

    def rows(self, sort: str, search: str) -> Sequence[Row]:
        """Return the matching rows, sorted by a column's key, or worst first by "-KEY". Blanks go last."""
        column, search = self.columns[sort.removeprefix("-")], search.strip().casefold()
        rows = (
            [row for row in self.board.rows if search in row.team.casefold()] if search else self.board.rows
        )
        if sort == "rank":
            return rows
        known = (row for row in rows if column.value(row) is not None)
        ordered = sorted(known, key=column.value, reverse=column.highest_first != sort.startswith("-"))
        return [*ordered, *(row for row in rows if column.value(row) is None)]

    def cells(self, row: Row) -> Markup:
        if row.entry_id not in self._cells:
            text = templates("").get_template("board_row.html").render(row=row, sheet=self)
            self._cells[row.entry_id] = Markup(text)
        return self._cells[row.entry_id]

    @cached_property
    def cost(self) -> plots.Plot | None:
        return plots.plot_cost(self.board, self.heading.score_name)


_SHEETS: WeakKeyDictionary[Built, Sheet] = WeakKeyDictionary()


def sheet_of(page: Page, built: Built) -> Sheet:
    sheet = _SHEETS.get(built)
    if sheet is None or sheet.badges_stamp != built.badges_stamp:
        sheet = _SHEETS[built] = Sheet(page, built)
    return sheet
