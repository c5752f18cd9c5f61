"""A consumer of the change feed."""

COLUMNS = "point, product, resolution, ts, value, unit, quality, source, received_at, stage"


class Copy:
    """A copy of `measurements`. `sql` runs a statement and returns its rows."""

    def __init__(self):
        self.cursor, self.rows = 0, {}

    def follow(self, sql, upto=None):
        """Apply what is new, and return it."""
        if upto is None:
            [(upto,)] = sql("SELECT metering.last_change()")
        query = f"SELECT change, removed, {COLUMNS} FROM metering.changes(%s, %s)"
        changes = sql(query, self.cursor, upto)
        numbers = [change for change, *_ in changes]
        assert numbers == sorted(numbers)
        assert all(self.cursor < number <= upto for number in numbers)
        assert len({change[2:6] for change in changes}) == len(changes)
        for change in changes:
            if change[1]:
                self.rows.pop(change[2:6], None)
            else:
                self.rows[change[2:6]] = change[2:]
        self.cursor = upto
        return changes


def measurements(sql, columns=COLUMNS):
    return {row[:4]: row for row in sql(f"SELECT {columns} FROM metering.measurements")}
