"""One name for each step, and the repairs of what version 0.1.0 left."""

from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"

_STEPS = {"rehearse": "dry_run", "record": "run", "evaluate": "score", "match": "compare"}
_DEFAULT_LIMITS = {
    "cpu_seconds": 12_600,
    "instructions": None,
    "wall_seconds": 21_600,
    "memory": 4 << 30,
    "disk": 2 << 30,
    "cpus": 1,
    "processes": 256,
    "output_bytes": 512 << 20,
    "gpus": 0,
}


def upgrade() -> None:
    for old, new in _STEPS.items():
        op.execute(sa.text("UPDATE jobs SET step = :new WHERE step = :old").bindparams(old=old, new=new))
    op.add_column(
        "challenges", sa.Column("mixed_limits", sa.Boolean(), nullable=False, server_default=sa.false())
    )
    challenges = sa.text("SELECT id, slug, definition, published_at FROM challenges").columns(
        definition=sa.JSON
    )
    for challenge in op.get_bind().execute(challenges).all():
        # Version 0.1.0 ran code for this task alone.
        if challenge.definition["task"] == "sample-probability" and _has_mixed_limits(challenge):
            _repair_limits(challenge)
    # It could also leave a leaderboard without the runs that it needs. Workers start those for listed teams.
    op.execute(
        "INSERT INTO replans (challenge_id, team_id, reloaded) "
        "SELECT DISTINCT e.challenge_id, e.team_id, false FROM entries e WHERE NOT EXISTS "
        "(SELECT 1 FROM replans r WHERE r.challenge_id = e.challenge_id AND r.team_id = e.team_id)"
    )


def _has_mixed_limits(challenge: sa.Row[Any]) -> bool:
    """Return True if a score that passes for up to date was made under other limits than the present ones."""
    given = {key: value for key, value in challenge.definition["limits"].items() if value is not None}
    limits = _DEFAULT_LIMITS | given | {"output_bytes": given.get("output", _DEFAULT_LIMITS["output_bytes"])}
    if "instructions" in given:
        limits["cpu_seconds"] = given["instructions"] / (1.2e13 / 12_600)
    receipts = sa.text(
        "SELECT s.receipt FROM scores s JOIN entries e ON e.id = s.entry_id "
        "JOIN challenges c ON c.id = e.challenge_id "
        "WHERE c.id = :id AND s.current AND s.version = c.scoring_version AND e.kind = 'code'"
    ).columns(receipt=sa.JSON)
    return any(
        used.get(key, default) != limits[key]
        for receipt in op.get_bind().scalars(receipts, {"id": challenge.id})
        for used in receipt.get("limits", {}).values()
        for key, default in _DEFAULT_LIMITS.items()
    )


def _repair_limits(challenge: sa.Row[Any]) -> None:
    """Outdate a challenge's scores. A published one must not change unasked, so its next load does that."""
    outdate = "scoring_version = scoring_version + 1, revision = revision + 1"
    change = "mixed_limits = true" if challenge.published_at else outdate
    op.execute(sa.text(f"UPDATE challenges SET {change} WHERE id = :id").bindparams(id=challenge.id))
    if not challenge.published_at:
        act = sa.text(
            "INSERT INTO acts (challenge_id, at, actor, action, subject, reason) "
            "VALUES (:id, :at, 'operator', 'rescore', :slug, 'scores were made under other limits')"
        )
        now = sa.bindparam("at", datetime.now(UTC), type_=sa.DateTime(timezone=True))
        op.execute(act.bindparams(now, id=challenge.id, slug=challenge.slug))
