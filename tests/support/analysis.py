"""Labels, packing and a clock, for the tests of what analysts see."""

from contextlib import closing
from datetime import timedelta
from pathlib import Path

from collector.cli.providers import PROVIDERS
from collector.config import loading
from collector.config.settings import StorageSettings
from collector.store import labels
from collector.store.compaction import compactor, keep_for
from collector.store.database import Database
from tests.support.values import at


def configure(database, text):
    """Apply the [points] and [portfolios] of some settings."""
    with database.transaction() as tx:
        labels.replace(tx, loading.parse(text.encode(), Path("config.toml"), PROVIDERS.kinds))


def pack(database):
    """Pack every value before the present hour."""
    return compactor.compact(database, StorageSettings(compact_after=timedelta(0)))


def when(url, time):
    """The database, with its clock stopped."""
    return closing(Database(url, now=lambda: at(time)))


def expire(database, after):
    """Compact with a `keep_for` that has been confirmed."""
    settings = StorageSettings(keep_for=after)
    if after:
        with database.transaction() as tx:
            keep_for.confirm(tx, settings.keep_for)
    return compactor.compact(database, settings)
