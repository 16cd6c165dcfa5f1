"""Program challenges whose data was filtered by guessing. Their jobs wait until they are loaded again."""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    op.add_column(
        "challenges", sa.Column("needs_load", sa.Boolean(), nullable=False, server_default=sa.false())
    )
    op.add_column("challenges", sa.Column("last_filtered_run", sa.Integer(), nullable=True))
    challenges = sa.table(
        "challenges",
        sa.column("definition", sa.JSON()),
        sa.column("needs_load", sa.Boolean()),
        sa.column("last_filtered_run", sa.Integer()),
    )
    last = sa.select(sa.func.max(sa.table("runs", sa.column("id")).c.id)).scalar_subquery()
    is_program = challenges.c.definition["task"].as_string() == "program"
    op.execute(challenges.update().where(is_program).values(needs_load=True, last_filtered_run=last))
