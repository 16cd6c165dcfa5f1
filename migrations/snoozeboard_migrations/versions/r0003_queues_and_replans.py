"""Each worker's queues, and the teams whose runs wait to be planned."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("workers", sa.Column("queues", sa.JSON(none_as_null=True), nullable=True))
    op.create_table(
        "replans",
        sa.Column("challenge_id", sa.Integer(), nullable=False),
        sa.Column("team_id", sa.Integer(), nullable=False),
        sa.Column("reloaded", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(["challenge_id"], ["challenges.id"], name="fk_replans_challenge_id"),
        sa.ForeignKeyConstraint(["team_id"], ["teams.id"], name="fk_replans_team_id"),
        sa.PrimaryKeyConstraint("challenge_id", "team_id", name="pk_replans"),
    )
