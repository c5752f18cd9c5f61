"""Alembic's entry point. `collector migrate` supplies the connection, and holds the lock."""

from alembic import context

context.configure(
    connection=context.config.attributes["connection"], version_table_schema="collector"
)
context.run_migrations()
