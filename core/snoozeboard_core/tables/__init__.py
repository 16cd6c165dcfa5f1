"""Every table. A change here needs a revision in migrations/."""

from snoozeboard_core.tables.base import LARGEST_ID, Base, Fact, Json
from snoozeboard_core.tables.challenges import Act, Challenge, Grant, Record
from snoozeboard_core.tables.entries import UNDER_WAY, Board, Entry, EntryKind, Score, Standing, Status
from snoozeboard_core.tables.people import Invitation, Mail, Purpose, Strike, Team, Token, User
from snoozeboard_core.tables.publication import Amendment, AmendmentKind, Selection
from snoozeboard_core.tables.work import (
    MEASURING_RUNS,
    OPENING_RUNS,
    SANDBOX_STEPS,
    SCORED_RUNS,
    UNFINISHED_RUNS,
    Job,
    JobState,
    Result,
    Run,
    RunKind,
    RunState,
    Step,
    Worker,
)

__all__ = [
    "LARGEST_ID",
    "MEASURING_RUNS",
    "OPENING_RUNS",
    "SANDBOX_STEPS",
    "SCORED_RUNS",
    "UNDER_WAY",
    "UNFINISHED_RUNS",
    "Act",
    "Amendment",
    "AmendmentKind",
    "Base",
    "Board",
    "Challenge",
    "Entry",
    "EntryKind",
    "Fact",
    "Grant",
    "Invitation",
    "Job",
    "JobState",
    "Json",
    "Mail",
    "Purpose",
    "Record",
    "Result",
    "Run",
    "RunKind",
    "RunState",
    "Score",
    "Selection",
    "Standing",
    "Status",
    "Step",
    "Strike",
    "Team",
    "Token",
    "User",
    "Worker",
]
