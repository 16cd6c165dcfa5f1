"""Every table. A change here needs a revision in migrations/."""

from snoozeboard_core.challenge_file.plan import EntryKind
from snoozeboard_core.tables.base import LARGEST_ID, Base, Fact, Json
from snoozeboard_core.tables.challenges import (
    Acceptance,
    Act,
    Announcement,
    Challenge,
    Grant,
    Layer,
    Material,
    Record,
)
from snoozeboard_core.tables.entries import (
    SET_ASIDE,
    UNDER_WAY,
    Board,
    Entry,
    Score,
    Standing,
    Status,
)
from snoozeboard_core.tables.people import ACTIVE, Invitation, Mail, Purpose, Strike, Team, Token, User
from snoozeboard_core.tables.publication import Amendment, AmendmentKind, Selection
from snoozeboard_core.tables.work import (
    EVALUATION,
    FIRST_RUNS,
    HELD_UP,
    HIDDEN_STEPS,
    MEASURING_RUNS,
    OPENING_RUNS,
    SCORED_RUNS,
    SCORING_STEPS,
    TRAINING,
    UNFINISHED_RUNS,
    Job,
    JobState,
    Replan,
    Result,
    Run,
    RunKind,
    RunState,
    Step,
    Worker,
)
