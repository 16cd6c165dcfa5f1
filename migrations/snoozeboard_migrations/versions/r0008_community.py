"""Suspended and deleted accounts; drafts, terms and announcements; baselines, withdrawn and late entries."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    for name in ("joined_at", "suspended_at", "deleted_at"):
        op.add_column("users", sa.Column(name, sa.DateTime(timezone=True), nullable=True))
    op.add_column("entries", sa.Column("withdrawn_at", sa.DateTime(timezone=True), nullable=True))
    for table, name in (("challenges", "draft"), ("entries", "baseline"), ("entries", "sent_late")):
        op.add_column(table, sa.Column(name, sa.Boolean(), nullable=False, server_default=sa.false()))
    for name in ("actor_id", "subject_id"):
        op.add_column("acts", sa.Column(name, sa.Integer(), nullable=True))
    # No address could change until now, so each still names its account.
    op.execute("UPDATE acts SET actor_id = (SELECT id FROM users WHERE email = acts.actor)")
    op.execute(
        "UPDATE acts SET subject_id = (SELECT min(id) FROM users WHERE email = acts.subject"
        " OR email || ', ' = substr(acts.subject, 1, length(email) + 2)) WHERE challenge_id IS NULL"
    )
    op.create_table(
        "acceptances",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("challenge_id", sa.Integer(), nullable=False),
        sa.Column("user_id", sa.Integer(), nullable=False),
        sa.Column("at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("terms", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["challenge_id"], ["challenges.id"], name="fk_acceptances_challenge_id"),
        sa.ForeignKeyConstraint(["user_id"], ["users.id"], name="fk_acceptances_user_id"),
        sa.PrimaryKeyConstraint("id", name="pk_acceptances"),
    )
    op.create_index("ix_acceptances_user_id", "acceptances", ["user_id"])
    op.create_table(
        "announcements",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("challenge_id", sa.Integer(), nullable=False),
        sa.Column("at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("title", sa.Text(), nullable=False),
        sa.Column("text", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["challenge_id"], ["challenges.id"], name="fk_announcements_challenge_id"),
        sa.PrimaryKeyConstraint("id", name="pk_announcements"),
    )
    op.create_index("ix_announcements_challenge_id", "announcements", ["challenge_id"])
