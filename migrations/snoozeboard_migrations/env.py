"""Alembic's entry point. `schema.py` hands it a connection that is already in a transaction."""

from alembic import context

from snoozeboard_core.tables import Base

context.configure(
    connection=context.config.attributes["connection"], target_metadata=Base.metadata, render_as_batch=True
)
context.run_migrations()
