"""Put values in a database through the real writer."""

from datetime import UTC, datetime

from collector.model.batch import Batch
from collector.model.originals import Original
from collector.model.time import to_minute
from collector.model.values import Product
from collector.store import archive
from collector.store.values import writer

POINT = "17Z000000000001G"


def at(text):
    """An aware datetime from ISO 8601. With no offset it is UTC."""
    moment = datetime.fromisoformat(text)
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def curve(start, readings, *, point=POINT, product="active_withdrawn", step=1, into=None, **marks):
    """A batch of consecutive steps. Each is a number (A04), None (A02) or (value, quality)."""
    batch = Batch(datetime.now(UTC)) if into is None else into
    target = batch.curve(point, Product(product), step, **marks)
    first = to_minute(at(start) if isinstance(start, str) else start)
    for index, reading in enumerate(readings):
        value, quality = reading if isinstance(reading, tuple) else (reading, "A04")
        target.add(first + index * step, None if value is None else float(value), quality)
    return batch


def store(database, batch, *, stated_at=None, source="speed", again=None, file=None):
    """Store a batch as a new reply or a named file, or as a replay of the statement `again`."""
    with database.transaction(None) as tx:
        original = Original(source, (file or "").encode(), stated_at or datetime.now(UTC), file)
        statement = again or archive.keep(tx, original)
        return statement, writer.write(tx, statement, batch)
