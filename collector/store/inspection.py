"""What `collector check` wants to know about the server."""

from datetime import datetime
from typing import NamedTuple

from collector.store.database import Database

_DESCRIBE = """
SELECT current_setting('server_version_num')::integer / 10000, current_user, current_database(),
       clock_timestamp(),
       NOT current_setting('transaction_read_only')::boolean,
       CASE WHEN to_regnamespace('collector') IS NULL
            THEN has_database_privilege(current_database(), 'CREATE')
            ELSE has_schema_privilege('collector', 'CREATE')
       END,
       CASE WHEN to_regrole('metering_reader') IS NOT NULL
             AND to_regnamespace('metering') IS NOT NULL
            THEN has_schema_privilege('metering_reader', 'metering', 'USAGE')
            ELSE false
       END
"""


class Server(NamedTuple):
    version: int
    user: str
    database: str
    now: datetime
    writable: bool
    may_create: bool
    has_reader: bool


def describe(database: Database) -> Server:
    with database.transaction() as tx:
        [row] = tx.execute(_DESCRIBE)
    return Server(*row)
