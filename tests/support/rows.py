"""Rows whose times compare and subtract as instants."""

from datetime import UTC, datetime


def in_utc(_cursor):
    """A row factory. The session keeps the server's time zone, which is Paris.

    Python orders and subtracts the times of one zone by the wall clock, and holds none in the
    repeated hour of autumn equal to a time of another zone.
    """
    return lambda values: tuple(
        value.astimezone(UTC) if isinstance(value, datetime) and value.tzinfo else value
        for value in values
    )


def runner(connection):
    """A function that runs one statement on this connection, and returns its rows."""

    def run(statement, *arguments):
        cursor = connection.cursor(row_factory=in_utc).execute(statement, arguments or None)
        return cursor.fetchall() if cursor.description is not None else None

    return run
