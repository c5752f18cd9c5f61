"""One point's values, for the status page's download."""

import io

from collector.export import formats, queries
from collector.export.selection import Selection
from collector.model.time import Window, to_datetime
from collector.store.database import Transaction


def values_of(tx: Transaction, point: str, window: Window, form: str) -> bytes:
    file = io.BytesIO()
    selection = Selection(to_datetime(window.start), to_datetime(window.end), [point])
    with queries.read(tx, selection) as table:
        formats.write(table, formats.Format(form), file)
    return file.getvalue()
