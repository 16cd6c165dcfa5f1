"""What anyone may see of a challenge."""

import dataclasses
from datetime import datetime

from pydantic import BaseModel
from sqlalchemy.orm import Session

from snoozeboard_core.boards import finals
from snoozeboard_core.challenge_file import Feedback, Phase, Rules, Scoring, Task
from snoozeboard_core.entries import phases, quota
from snoozeboard_core.installation import installation_of, now
from snoozeboard_core.storage import challenges
from snoozeboard_core.tables import Board, Challenge, User


class TeamState(BaseModel):
    name: str
    entries_left: int | None  # None where there is no quota
    final_entry_id: int | None


class ChallengeView(BaseModel):
    slug: str
    title: str
    task: Task
    description: str
    phases: list[Phase]
    open_phase: str | None
    inputs: list[str]
    hidden_records: int
    provisional_records: int
    limits: dict[str, int | float | None]
    prepare_limits: dict[str, int | float | None]
    archive_limits: dict[str, int]
    rules: Rules
    scoring: Scoring
    feedback: Feedback = Feedback()
    finalised_at: datetime | None
    published_at: datetime | None
    team: TeamState | None  # the viewer's


def _team(db: Session, challenge: Challenge, phase: Phase | None, user: User | None) -> TeamState | None:
    if user is None or (team := user.team) is None:
        return None
    return TeamState(
        name=team.name,
        entries_left=quota.entries_left(db, challenge=challenge, team=team, phase=phase) if phase else 0,
        final_entry_id=finals.shown_final(db, challenge, team_id=team.id, user=user),
    )


def of(db: Session, challenge: Challenge, user: User | None) -> ChallengeView:
    file, phase = challenge.file, phases.at(challenge, now(db))
    return ChallengeView(
        slug=file.slug,
        title=file.title,
        task=file.task,
        description=file.description,
        phases=file.phases,
        open_phase=phase.name if phase else None,
        inputs=[] if file.task.takes_answers else file.data.inputs,
        hidden_records=challenges.count_on(db, challenge, Board.FINAL),
        provisional_records=challenges.count_on(db, challenge, Board.PROVISIONAL),
        limits=dataclasses.asdict(file.record_limits),
        prepare_limits=dataclasses.asdict(file.prepare_limits),
        archive_limits=dataclasses.asdict(installation_of(db).settings.archive_limits),
        rules=file.rules,
        scoring=file.scoring,
        feedback=file.feedback,
        finalised_at=challenge.finalised_at,
        published_at=challenge.published_at,
        team=_team(db, challenge, phase, user),
    )
