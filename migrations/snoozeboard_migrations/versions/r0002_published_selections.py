"""Stored final entries, amendments, and the entries' new columns."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    with op.batch_alter_table("entries") as entries:
        entries.alter_column("archive_key", existing_type=sa.Text(), nullable=True)
        entries.add_column(sa.Column("holds_place", sa.Boolean(), nullable=False, server_default=sa.false()))
        entries.add_column(sa.Column("late", sa.Boolean(), nullable=False, server_default=sa.false()))
        entries.add_column(sa.Column("ladder_entry_id", sa.Integer(), nullable=True))
    op.create_table(
        "amendments",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("challenge_id", sa.Integer(), nullable=False),
        sa.Column("at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("kind", sa.String(32), nullable=False),
        sa.Column("summary", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["challenge_id"], ["challenges.id"], name="fk_amendments_challenge_id"),
        sa.PrimaryKeyConstraint("id", name="pk_amendments"),
    )
    op.create_index("ix_amendments_challenge_id", "amendments", ["challenge_id"])
    selections = op.create_table(
        "selections",
        sa.Column("challenge_id", sa.Integer(), nullable=False),
        sa.Column("team_id", sa.Integer(), nullable=False),
        sa.Column("entry_id", sa.Integer(), nullable=True),
        sa.Column("review", sa.JSON(none_as_null=True), nullable=True),
        sa.ForeignKeyConstraint(["challenge_id"], ["challenges.id"], name="fk_selections_challenge_id"),
        sa.ForeignKeyConstraint(["entry_id"], ["entries.id"], name="fk_selections_entry_id"),
        sa.ForeignKeyConstraint(["team_id"], ["teams.id"], name="fk_selections_team_id"),
        sa.PrimaryKeyConstraint("challenge_id", "team_id", name="pk_selections"),
    )
    op.bulk_insert(selections, _published_selections())


def _published_selections() -> list[dict[str, int]]:
    """By the rule of version 0.1.0, so that each published leaderboard keeps the entries that it showed."""
    connection, rows = op.get_bind(), []
    published = sa.text("SELECT id, definition FROM challenges WHERE published_at IS NOT NULL")
    for challenge_id, definition in connection.execute(published.columns(definition=sa.JSON)).all():
        rule = definition["rules"]["final_entry"]
        best = rule == "best" if rule else definition["task"] != "sample-probability"
        least_preferred_first = "s.score NULLS FIRST, e.id DESC" if best else "e.id"
        scored = sa.text(
            "SELECT e.team_id, e.id FROM entries e JOIN scores s ON s.entry_id = e.id "
            "WHERE e.challenge_id = :challenge AND e.status = 'scored' AND e.standing <> 'disqualified' "
            f"AND s.board = 'provisional' AND s.current ORDER BY e.chosen, {least_preferred_first}"
        )
        final = {row.team_id: row.id for row in connection.execute(scored, {"challenge": challenge_id})}
        rows += [{"challenge_id": challenge_id, "team_id": team, "entry_id": final[team]} for team in final]
    return rows
