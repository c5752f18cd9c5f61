"""Sources aimed at the simulator, and its oracle held against a database."""

from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

from collector.simulator import CLIENT_ID, CLIENT_SECRET, Publication, Simulator, serve

INTERVAL = "100ms"
STEADY = Publication(delay=(timedelta(minutes=5), timedelta(minutes=10)))


@contextmanager
def provider(points=3, **options):
    """A simulator on loopback, with `url` set, whose quota is just what the sources below keep."""
    options = {"quota": timedelta(milliseconds=100), "publication": STEADY} | options
    simulator = Simulator(points=points, **options)
    with serve(simulator) as server:
        simulator.url = server.url
        yield simulator


def soap(simulator, **settings):
    return (
        _source("rte-soap", f"{simulator.url}/soap") | {"sender_eic": "17X100000000001V"} | settings
    )


def rest(simulator, **settings):
    return _source("rte-rest", f"{simulator.url}/rest") | {"in_means": "injected"} | settings


def _source(kind, url):
    credentials = {"client_id": CLIENT_ID, "client_secret": CLIENT_SECRET}
    return {"kind": kind, "url": url, **credentials, "call_interval": INTERVAL}


def ago(**duration):
    """A whole ten minutes, at least this long ago."""
    moment = datetime.now(UTC) - timedelta(**duration)
    return moment.replace(minute=moment.minute // 10 * 10, second=0, microsecond=0)


def stored(sql, start, end):
    return sorted(
        sql(
            "SELECT point, product, ts, value, quality FROM metering.measurements "
            "WHERE ts >= %s AND ts < %s",
            start,
            end,
        )
    )


def published(simulator, start, end, points=None, minutes=1):
    rows = simulator.world.rows(start, end, points, timedelta(minutes=minutes))
    return sorted((row.point, row.product, row.ts, row.value, row.quality) for row in rows)


def is_read(sql, until, points=1):
    """Whether so many points have values, and nothing is unread before a time."""
    if sql("SELECT to_regclass('metering.gaps')") == [(None,)]:
        return False
    [(done,)] = sql(
        "SELECT (SELECT count(DISTINCT point) FROM metering.watermarks) >= %s AND NOT EXISTS "
        "(SELECT FROM metering.gaps WHERE cause = 'unread' AND gap_start < %s)",
        points,
        until,
    )
    return done
