"""Entries, leaderboards and verdicts as a terminal shows them."""

import json
import sys
from collections.abc import Sequence
from datetime import timedelta

from snoozeboard_cli.client import Client
from snoozeboard_cli.client.replies import Challenge, Entry, Leaderboard, Reply, Reproducibility, Row, Score
from snoozeboard_cli.terminal import figure, plain, print_table
from snoozeboard_core.boards.ranking import rounded


def print_json(result: Reply | Sequence[Reply]) -> None:
    dumped = (
        result.model_dump(mode="json")
        if isinstance(result, Reply)
        else [each.model_dump(mode="json") for each in result]
    )
    print(json.dumps(dumped, indent=2))


def state(entry: Entry) -> str:
    if entry.queue_position:
        return f"queued, position {entry.queue_position}"
    done = f", {entry.progress.done} of {entry.progress.total} records" if entry.progress else ""
    stage = "check on public records" if entry.stage == "dry run" and not entry.dry_run else entry.stage
    return f"{entry.status}: {stage}{done}" if stage else "withdrawn" if entry.withdrawn_at else entry.status


def _kind(entry: Entry) -> str:
    if entry.dry_run:
        return "dry run"
    return "baseline" if entry.baseline else "late entry" if entry.late else "entry"


def _places(score: Score | None) -> int:
    return 4 if score is None or score.decimals is None else min(score.decimals, 4)


def _points(score: Score | None) -> str:
    metrics = (score and score.model_extra) or {}
    if score and "out_of" in metrics:
        return f"{figure(score.score, 0)} of {metrics['out_of']}"
    return figure(score.score if score else None, _places(score))


def _score(score: Score, named: Sequence[str]) -> str:
    metrics, parts = score.model_extra or {}, [" ".join([*named[:1], _points(score)])]
    if score.held_at:
        parts.append(
            f"the score of entry {score.held_at}, which this one did not beat by a significant margin"
        )
    if score.interval:
        parts.append("95% interval " + " to ".join(figure(end, _places(score)) for end in score.interval))
    if named:
        parts += [f"{name} {figure(metrics[name], _places(score))}" for name in named[1:] if name in metrics]
    elif "auroc" in metrics:
        parts.append(f"AUROC {figure(metrics['auroc'], _places(score))}")
    for name, count in metrics.items():
        if (most := metrics.get(f"{name}_out_of")) is not None:
            parts.append(f"{name.replace('_', '-')} {count} of {most}")
    if score.cpu_seconds is not None:
        parts.append(f"{score.cpu_seconds:.1f} s of CPU ({score.limit_share:.1%} of the limit)")
    return ", ".join(parts + ["in the local sandbox"] * (score.sandbox == "local"))


def print_entry(entry: Entry) -> None:
    lines = [f"{_kind(entry).capitalize()} {entry.id} of {entry.team}: {state(entry)}"]
    if entry.commit:
        lines.append(f"Commit {entry.commit}" + (f" of {entry.repository}" if entry.repository else ""))
    if entry.error:
        lines.append(entry.error)
    if entry.ended and not (entry.counts or entry.dry_run or entry.baseline):
        lines.append("It does not count towards the quota.")
    if entry.withdrawn_at and entry.counts:
        lines.append("It is not on any leaderboard, and still counts towards the quota.")
    lines += [
        f"{name}: {_score(score, entry.metric_names)}"
        for name, score in (("Provisional", entry.provisional), ("Final", entry.final))
        if score
    ]
    if entry.failed_records:
        lines.append(f"Hidden records that failed and count as {entry.stand_in}: {entry.failed_records}")
    if entry.standing_reason:
        lines.append(f"{entry.standing.capitalize()}: {entry.standing_reason}")
    if entry.is_final and not entry.baseline:
        lines.append("This is the team's final entry.")
    print(plain("\n".join([*lines, *(f"Warning: {warning}" for warning in entry.warnings)])))


def print_entries(entries: Sequence[Entry]) -> None:
    commits = any(entry.commit for entry in entries)
    rows = [
        [
            entry.id,
            entry.team,
            f"{entry.submitted_at.astimezone():%Y-%m-%d %H:%M}",
            *[(entry.commit or "-")[:8]] * commits,
            state(entry),
            _points(entry.provisional),
            _points(entry.final),
            _kind(entry) if _kind(entry) != "entry" else "final entry" if entry.is_final else "",
        ]
        for entry in entries
    ]
    print_table(["Entry", "Team", "Sent", *["Commit"] * commits, "Status", "Provisional", "Final", ""], rows)


def print_quota(challenge: Challenge) -> None:
    if (team := challenge.team) is None or challenge.open_phase is None:
        return
    if team.entries_left is not None:
        print(plain(f"Entries left in the {challenge.open_phase} phase: {team.entries_left}"))
    if team.entries_left_today is not None and team.entries_left != 0:
        print(f"Entries left today: {team.entries_left_today}")
    if team.next_entry_at:
        after = (team.next_entry_at + timedelta(microseconds=999_999)).astimezone()
        print(f"The next entry can be sent after {after:%Y-%m-%d %H:%M:%S %Z}.")


def follow(client: Client, entry_id: int, *, quiet: bool = False) -> Entry:
    """Print the log and each change of state until the entry ends. `quiet` leaves standard output alone."""
    shown = None
    for entry, text in client.follow(entry_id):
        print(plain(text), end="", flush=True, file=sys.stderr if quiet else sys.stdout)
        if not entry.ended and entry.stage != "dry run" and shown != (shown := state(entry)):
            print(plain(f"== Entry {entry.id} is {shown}"), file=sys.stderr)
    return entry


def _cells(row: Row, decimals: int) -> list[object]:
    # Rounded as the ranks are, so that equal ranks show equal scores.
    score = "-" if row.score is None else f"{rounded(row.score, decimals):f}"
    notes = {
        "baseline": row.baseline,
        f"unofficial: {row.reason}": row.reason,
        "not significantly different from the next rank": row.close_to_next,
        "local sandbox": row.sandbox == "local",
    }
    return [
        row.rank or "-",
        row.team,
        row.entry_id,
        score,
        " to ".join(figure(end, decimals) for end in row.interval or ()),
        " to ".join(map(str, dict.fromkeys(row.rank_interval or ()))),
        figure(row.cpu_seconds_per_hour, 1),
        "; ".join(note for note, holds in notes.items() if holds),
    ]


def print_board(board: Leaderboard) -> None:
    what = "Late entries" if board.board == "late" else f"{board.board.capitalize()} leaderboard"
    title = f"{what} of {board.challenge}"
    title += ", lowest first" * board.lower_is_better
    print(plain(title if board.complete else f"{title} (some entries are still being scored)"))
    headings = [
        "Rank",
        "Team",
        "Entry",
        board.metric or board.score_name,
        "95% interval",
        "Rank range",
        "CPU s/h",
        "",
    ]
    rows = [_cells(row, board.decimals) for row in board.rows]
    if board.metric:  # the length of the recordings is not known
        headings, rows = [*headings[:-2], ""], [[*cells[:-2], cells[-1]] for cells in rows]
    print_table(headings, rows)
    if others := [name for name in board.rankings if name != board.metric]:
        print(plain(f"Also ranked by {', '.join(others)}: see `snoozeboard leaderboard --metric`."))
    for each in board.amendments:
        reason = f" Reason: {each.reason}" if each.reason else ""
        print(
            plain(
                f"Changed by a {each.kind} on {each.at.astimezone():%Y-%m-%d %H:%M}: {each.summary}{reason}"
            )
        )


def print_verdicts(table: Sequence[Reproducibility], *, vectors: bool = True) -> None:
    """Correlations and AUPRC apply only to entries whose outputs are `vectors`."""

    def cells(row: Reproducibility) -> list[object]:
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
        ]

    headings = ["Team", "Entry", "Rerun", "Records differ", "r", "Authors' vectors", "r", "AUPRC change"]
    rows = [cells(row) for row in table]
    retrained = [rerun.retrain for row in table for rerun in row.reruns]  # such entries have no vectors
    if any(retrained) or not vectors:
        kept = 3 if all(retrained) else 4  # only a plain rerun counts the records that differ
        headings, rows = headings[:kept], [each[:kept] for each in rows]
    if any(retrained):
        headings.append("Learns")
        for each, row in zip(rows, table, strict=True):
            each.append({True: "yes", False: "no", None: "-"}[row.learns])
    print_table(headings, rows)
