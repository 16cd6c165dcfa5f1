"""What anyone may see of a challenge."""

import dataclasses
from collections.abc import Sequence
from datetime import datetime

from pydantic import BaseModel
from sqlalchemy.orm import Session

from snoozeboard_core.boards import finals
from snoozeboard_core.challenge_file import Feedback, Phase, Rules, Scoring, Task
from snoozeboard_core.entries import phases, quota, terms
from snoozeboard_core.installation import installation_of, now
from snoozeboard_core.storage import challenges
from snoozeboard_core.tables import Board, Challenge, EntryKind, User
from snoozeboard_core.view_fields import fill_view


class TeamState(BaseModel):
    name: str
    entries_left: int | None  # None where there is no quota
    final_entry_id: int | None
    entries_left_today: int | None = None  # None where there is no daily limit
    next_entry_at: datetime | None = None  # while a limit on time holds the next one back


class MetricView(BaseModel):
    name: str
    label: str
    lower_is_better: bool
    board: bool  # whether it ranks a leaderboard


class ChallengeView(BaseModel):
    slug: str
    title: str
    task: Task
    description: str
    phases: list[Phase]
    open_phase: str | None
    inputs: list[str]
    takes: list[EntryKind] = []  # what an upload may hold
    records_commits: bool = True  # released clients read this before they name a commit in an upload
    bases: list[str] | None = None  # what a Dockerfile may start from; none if Dockerfiles are not built
    hidden_records: int
    provisional_records: int
    final_records: int = 0
    limits: dict[str, int | float | None]
    prepare_limits: dict[str, int | float | None]
    train_limits: dict[str, int | float | None] | None = None
    archive_limits: dict[str, int]
    metrics: list[MetricView] = []  # those that the challenge file names
    rules: Rules
    scoring: Scoring
    feedback: Feedback = Feedback()
    finalised_at: datetime | None
    published_at: datetime | None
    team: TeamState | None  # the viewer's
    draft: bool = False
    terms: str = ""  # Markdown
    terms_digest: str | None = None  # names these words when they are accepted
    terms_due: bool = False  # whether the viewer must accept them before an upload
    takes_late_entries: bool = False  # now


def _team_states(db: Session, among: Sequence[Challenge], user: User | None) -> dict[int, TeamState]:
    if user is None or (team := user.team) is None:
        return {}
    time = now(db)
    open_phases = {each: phase for each in among if (phase := phases.at(each, time))}
    left = quota.entries_left_in(db, {each.id: phase for each, phase in open_phases.items()}, team=team)
    paces = quota.paces(db, open_phases, team=team, now=time)
    final = finals.shown_finals(db, among, [team.id], user)
    states = {
        each.id: TeamState(
            name=team.name, entries_left=left.get(each.id, 0), final_entry_id=final.get((each.id, team.id))
        )
        for each in among
    }
    for each in open_phases:
        state, pace = states[each.id], paces[each.id]
        if (today := pace.left_today) is not None:
            state.entries_left_today = today if state.entries_left is None else min(today, state.entries_left)
        if pace.wait and state.entries_left != 0:
            state.next_entry_at = pace.wait.until
    return states


def _view(db: Session, challenge: Challenge, team: TeamState | None, *, terms_due: bool) -> ChallengeView:
    file, phase = challenge.file, phases.at(challenge, now(db))
    provisional, final = (challenges.count_on(db, challenge, board) for board in Board)
    scorer = file.plan.scorer
    return fill_view(
        ChallengeView,
        challenge,
        file,
        phases=[*file.phases, *filter(None, [phases.late(challenge)])],
        open_phase=phase.name if phase else None,
        inputs=file.data.inputs if file.plan.runs_code else [],
        takes=list(file.plan.takes),
        bases=file.entry.bases if file.entry.dockerfile else None,
        hidden_records=final + provisional * (file.data.final == "rest"),
        provisional_records=provisional,
        final_records=final,
        train_limits=dataclasses.asdict(file.train.limits) if file.train else None,
        metrics=[
            fill_view(MetricView, each, board=each in scorer.rankings)
            for each in (scorer.metrics if file.metrics else ())
        ],
        limits=dataclasses.asdict(file.record_limits),
        prepare_limits=dataclasses.asdict(file.prepare_limits),
        archive_limits=dataclasses.asdict(installation_of(db).settings.archive_limits),
        team=team,
        terms_digest=terms.digest(challenge),
        terms_due=terms_due,
        takes_late_entries=phases.late(challenge) is not None,
    )


def describe_each(db: Session, among: Sequence[Challenge], user: User | None) -> list[ChallengeView]:
    challenges.count_all(db, among)
    states = _team_states(db, among, user)
    due = terms.due(db, among, user) if user else set()
    return [_view(db, each, states.get(each.id), terms_due=each.id in due) for each in among]


def describe(db: Session, challenge: Challenge, user: User | None) -> ChallengeView:
    return describe_each(db, [challenge], user)[0]
