"""What a `program` challenge keeps: its materials, models and half-samples. And records of one board only."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column(
        "records", sa.Column("provisional_only", sa.Boolean(), nullable=False, server_default=sa.false())
    )
    op.add_column("runs", sa.Column("model", sa.JSON(none_as_null=True), nullable=True))
    op.add_column("runs", sa.Column("model_key", sa.Text(), nullable=True))
    op.add_column("runs", sa.Column("retrain_seed", sa.Integer(), nullable=True))
    op.add_column("scores", sa.Column("halves", sa.JSON(none_as_null=True), nullable=True))
    op.create_table(
        "materials",
        sa.Column("challenge_id", sa.Integer(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("material_key", sa.Text(), nullable=True),
        sa.Column("derived", sa.JSON(none_as_null=True), nullable=True),
        sa.ForeignKeyConstraint(["challenge_id"], ["challenges.id"], name="fk_materials_challenge_id"),
        sa.PrimaryKeyConstraint("challenge_id", "name", name="pk_materials"),
    )
