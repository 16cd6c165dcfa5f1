"""Entries, leaderboards and verdicts as a terminal shows them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from datetime import timedelta
from typing import TYPE_CHECKING, TypeVar

from snoozeboard_cli.terminal import echo, figure, print_json, table

if TYPE_CHECKING:
    from snoozeboard_cli.client import Client, replies

_Result = TypeVar("_Result", bound="replies.Reply | Sequence[replies.Reply]")


def show(result: _Result, text: str | Callable[[_Result], str], *, as_json: bool) -> None:
    """Print the server's reply as JSON, or else as `text`, which may be a function of the reply."""
    if not as_json:
        echo(text if isinstance(text, str) else text(result))
    elif isinstance(result, Sequence):
        print_json([each.model_dump(mode="json") for each in result])
    else:
        print_json(result.model_dump(mode="json"))


def _state(entry: replies.Entry) -> str:
    if entry.queue_position:
        return f"queued, position {entry.queue_position}"
    done = f", {entry.progress.done} of {entry.progress.total} records" if entry.progress else ""
    stage = "check on public records" if entry.stage == "dry run" and not entry.dry_run else entry.stage
    return f"{entry.status}: {stage}{done}" if stage else "withdrawn" if entry.withdrawn_at else entry.status


def _kind(entry: replies.Entry) -> str:
    if entry.dry_run:
        return "dry run"
    return "baseline" if entry.baseline else "late entry" if entry.late else "entry"


def _decimals(score: replies.Score) -> int:
    return 4 if score.decimals is None else min(score.decimals, 4)


def _points(score: replies.Score | None) -> str:
    if score and "out_of" in (metrics := score.model_extra or {}):
        return f"{figure(score.score, 0)} of {metrics['out_of']}"
    return figure(score.score, _decimals(score)) if score else "-"


def _score(score: replies.Score, named: Sequence[str]) -> str:
    metrics, decimals = score.model_extra or {}, _decimals(score)
    parts = [" ".join([*named[:1], _points(score)])]
    if held := score.held_at:
        parts.append(f"the score of entry {held}, which this one did not beat by a significant margin")
    if score.interval:
        parts.append("95% interval " + " to ".join(figure(end, decimals) for end in score.interval))
    if named:
        parts += [f"{name} {figure(metrics[name], decimals)}" for name in named[1:] if name in metrics]
    elif "auroc" in metrics:
        parts.append(f"AUROC {figure(metrics['auroc'], decimals)}")
    for name, count in metrics.items():
        if (most := metrics.get(f"{name}_out_of")) is not None:
            parts.append(f"{name.replace('_', '-')} {count} of {most}")
    if score.cpu_seconds is not None:
        parts.append(f"{score.cpu_seconds:.1f} s of CPU ({score.limit_share:.1%} of the limit)")
    return ", ".join(parts + ["in the local sandbox"] * (score.sandbox == "local"))


def entry_text(entry: replies.Entry) -> str:
    lines = [f"{_kind(entry).capitalize()} {entry.id} of {entry.team}: {_state(entry)}"]
    if entry.commit:
        lines.append(f"Commit {entry.commit}" + (f" of {entry.repository}" if entry.repository else ""))
    if entry.error:
        lines.append(entry.error)
    if entry.ended and not (entry.counts or entry.dry_run or entry.baseline):
        lines.append("It does not count towards the quota.")
    if entry.withdrawn_at and entry.counts:
        lines.append("It is not on any leaderboard, and still counts towards the quota.")
    for name, score in (("Provisional", entry.provisional), ("Final", entry.final)):
        if score:
            lines.append(f"{name}: {_score(score, entry.metric_names)}")
    if entry.failed_records:
        lines.append(f"Hidden records that failed and count as {entry.stand_in}: {entry.failed_records}")
    if entry.standing_reason:
        lines.append(f"{entry.standing.capitalize()}: {entry.standing_reason}")
    if entry.is_final and not entry.baseline:
        lines.append("This is the team's final entry.")
    return "\n".join([*lines, *(f"Warning: {warning}" for warning in entry.warnings)])


def entries_text(entries: Sequence[replies.Entry]) -> str:
    rows = []
    for entry in entries:
        sent, commit = f"{entry.submitted_at.astimezone():%Y-%m-%d %H:%M}", (entry.commit or "-")[:8]
        scores = _points(entry.provisional), _points(entry.final)
        note = _kind(entry) if _kind(entry) != "entry" else "final entry" if entry.is_final else ""
        rows.append([entry.id, entry.team, sent, commit, _state(entry), *scores, note])
    commits = "Commit" if any(entry.commit for entry in entries) else None
    return table(["Entry", "Team", "Sent", commits, "Status", "Provisional", "Final", ""], rows)


def print_quota(challenge: replies.Challenge) -> None:
    if (team := challenge.team) is None or challenge.open_phase is None:
        return
    if team.entries_left is not None:
        echo(f"Entries left in the {challenge.open_phase} phase: {team.entries_left}")
    if team.entries_left_today is not None and team.entries_left != 0:
        echo(f"Entries left today: {team.entries_left_today}")
    if team.next_entry_at:
        after = (team.next_entry_at + timedelta(microseconds=999_999)).astimezone()
        echo(f"The next entry can be sent after {after:%Y-%m-%d %H:%M:%S %Z}.")


def follow(client: Client, entry_id: int, *, quiet: bool = False) -> replies.Entry:
    """Print the log and each change of state until the entry ends. `quiet` leaves standard output alone."""
    shown = None
    for entry, text in client.follow(entry_id):
        echo(text, end="", err=quiet)
        if not entry.ended and entry.stage != "dry run" and shown != (shown := _state(entry)):
            echo(f"== Entry {entry.id} is {shown}", err=True)
    return entry


def _board_cells(row: replies.Row, decimals: int) -> list[object]:
    from snoozeboard_core.boards.ranking import rounded

    # Rounded as the ranks are, so that equal ranks show equal scores.
    score = "-" if row.score is None else f"{rounded(row.score, decimals):f}"
    interval = " to ".join(figure(end, decimals) for end in row.interval or ())
    ranks = " to ".join(map(str, dict.fromkeys(row.rank_interval or ())))
    notes = {
        "baseline": row.baseline,
        f"unofficial: {row.reason}": row.reason,
        "not significantly different from the next rank": row.close_to_next,
        "local sandbox": row.sandbox == "local",
    }
    cpu, remarks = figure(row.cpu_seconds_per_hour, 1), "; ".join(note for note in notes if notes[note])
    return [row.rank or "-", row.team, row.entry_id, score, interval, ranks, cpu, remarks]


def board_text(board: replies.Leaderboard) -> str:
    what = "Late entries" if board.board == "late" else f"{board.board.capitalize()} leaderboard"
    title = f"{what} of {board.challenge}" + ", lowest first" * board.lower_is_better
    lines = [title if board.complete else f"{title} (some entries are still being scored)"]
    cpu = None if board.metric else "CPU s/h"  # with named metrics, the recordings' length is not known
    score = board.metric or board.score_name
    headings = ["Rank", "Team", "Entry", score, "95% interval", "Rank range", cpu, ""]
    lines.append(table(headings, [_board_cells(row, board.decimals) for row in board.rows]))
    if others := [name for name in board.rankings if name != board.metric]:
        lines.append(f"Also ranked by {', '.join(others)}: see `snoozeboard leaderboard --metric`.")
    for each in board.amendments:
        when, reason = each.at.astimezone(), f" Reason: {each.reason}" if each.reason else ""
        lines.append(f"Changed by a {each.kind} on {when:%Y-%m-%d %H:%M}: {each.summary}{reason}")
    return "\n".join(lines)


def _verdict_cells(row: replies.Reproducibility) -> list[object]:
    last, authors = next((each for each in reversed(row.reruns) if not each.retrain), None), row.authors
    agreement = "none" if authors is None else "differ" if authors.differs else "agree"
    return [
        row.team,
        row.entry_id,
        row.verdict,
        f"{len(last.differing_records)} of {last.records}" if last and last.records else "-",
        figure(last.r if last else None, 5),
        "pending" if row.authors_pending else agreement,
        figure(authors.r if authors else None, 5),
        figure(authors.delta_auprc if authors else None, 4),
        {True: "yes", False: "no", None: "-"}[row.learns],
    ]


def verdicts_text(rows: Sequence[replies.Reproducibility], *, vectors: bool = True) -> str:
    """Tabulate the entries' reruns, with correlations and AUPRC only if their outputs are `vectors`."""
    retrained = [rerun.retrain for row in rows for rerun in row.reruns]
    vectors = vectors and not any(retrained)  # an entry that is retrained has none
    differ = "Records differ" if vectors or not all(retrained) else None  # only a plain rerun counts them
    compared = [heading if vectors else None for heading in ("r", "Authors' vectors", "r", "AUPRC change")]
    learns = "Learns" if any(retrained) else None
    return table(["Team", "Entry", "Rerun", differ, *compared, learns], map(_verdict_cells, rows))
