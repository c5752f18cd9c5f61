"""Record what a release stores: `python -m tests.system.release.record`, once, as it is released.

It writes a small dump of simulated data, and what the public views then showed. An argument
names another folder to write to, for a trial.
"""

import gzip
import hashlib
import json
import re
import subprocess
import sys
import tempfile
from datetime import timedelta
from pathlib import Path

import psycopg

from collector.cli.providers import PROVIDERS
from collector.config import loading
from collector.demo import stage
from collector.enedis.ordering import api
from collector.model.version import VERSION
from collector.simulator import serve
from collector.store import migrating
from collector.store.private.server import PrivatePostgres
from tests.support.commands import collector, daemon, eventually
from tests.support.providers import ago

FOLDER = Path(__file__).parent / "stored"
_START = "(SELECT date_trunc('hour', min(started_at)) - interval '2h' FROM metering.calls)"
RANGE = f"{_START}, {_START} + interval '2h'"
_VALUE = "point, product, resolution, ts, value, unit, quality"
_ENERGY = "energy, known_energy, mean_power, max_power, known_minutes, expected_minutes"
# Columns are named, so that a later release may add others. None depends on now().
_COLUMNS = {
    "measurements": f"{_VALUE}, source, received_at",
    "revisions": f"{_VALUE}, source, received_at, replaced_at",
    "as_of((SELECT min(received_at) FROM metering.revisions))": _VALUE,
    "latest": _VALUE,
    "watermarks": "point, product, resolution, latest_ts",
    "points": "point, name, site, inverted, state, sources",
    "calls": "source, started_at, duration, window_start, window_end, purpose, outcome",
    "enedis_requests": "source, point, request_id, requested_at, state, detail",
    "documents": "source, file_name, point, request_id, received_at, state, detail, body",
    "quarter_hours": f"point, product, ts, {_ENERGY}",
    f"energy('1h', {RANGE})": f"point, product, ts, {_ENERGY}",
    f"portfolio('north', '15m', {RANGE})": "ts, net_energy, known_net_energy, missing_points",
    f"estimated_energy('15m', {RANGE})": "point, product, ts, energy, estimated_energy",
    f"estimated_portfolio('north', '15m', {RANGE})": "ts, net_energy, estimated_energy",
    "changes(0)": f"change, {_VALUE}, source, received_at, removed",
    # A consumer that stopped at the first value's change has corrections to catch up on.
    "changes((SELECT min(change) FROM metering.changes(0)))": f"change, {_VALUE}, removed",
    "last_change()": "last_change",
    "indexes": "point, read_at, quantity, direction, calendar, time_class, value, unit, quality",
    "tariff_parameters": "point, read_at, name, value, source, received_at",
    "all_measurements": f"{_VALUE}, source, received_at, stage",
    "edits": "id, kind, made_at, made_by, reason, file_name, points, from_ts, to_ts, undone_by",
    "portfolios": "name, point, coefficient, from_ts, to_ts, direction, via",
    "days": f"point, product, ts, {_ENERGY}",
    f"compare_stages('10m', {RANGE})": "point, product, ts, raw_energy, validated_energy",
}
QUERIES = [f"SELECT {columns} FROM metering.{name}" for name, columns in _COLUMNS.items()]
_LABELS = """
[storage]
compact_after = "1h"
[http]
listen = "127.0.0.1:0"
[points.{0}]
name = "Four à arc"
site = "Nord"
inverted = true
[portfolios.north]
members = [{{ point = "{0}", coefficient = 0.5 }}, {{ point = "{1}" }}]
[portfolios.all]
members = [{{ portfolio = "north", coefficient = 0.3 }}]
"""


def answers(url, queries):
    """The number of rows that each query gives, and a digest of them."""
    with psycopg.connect(url, options="-c TimeZone=UTC") as connection:
        found = {
            query: sorted(row for (row,) in connection.execute(f"SELECT q::text FROM ({query}) q"))
            for query in queries
        }
    return {query: [len(rows), _digest("\n".join(rows).encode())] for query, rows in found.items()}


def migrations():
    versions = migrating.MIGRATIONS / "versions"
    files = sorted([*versions.glob("*.py"), *versions.glob("*/*.sql")])
    return {path.relative_to(versions).as_posix(): _digest(path.read_bytes()) for path in files}


def _digest(data):
    return hashlib.sha256(data).hexdigest()


def _populate(folder, url):
    quota = timedelta(milliseconds=100)
    simulator = stage.build(2, quota, folder / "inbox")
    first, second = simulator.world.points
    correction = simulator.world.hold_back(first, ago(minutes=130), ago(minutes=120), "A05")
    simulator.world.kill_meter(second, ago(minutes=100), ago(minutes=90))
    with serve(simulator) as server, psycopg.connect(url, autocommit=True) as connection:
        soap = 'history = "3h"\nrecheck = ["1s"]'
        config = folder / "config.toml"
        sources = stage.sources(server.url, quota, folder / "inbox", soap).replace(
            "\nholders =", '\ndata = ["load_curve", "index", "tariff"]\nholders ='
        )
        config.write_text('state_dir = "."' + _LABELS.format(first, second) + sources)
        login = simulator.handle(
            "GET", api.login_url(loading.load(config, PROVIDERS.kinds).sources["sites"]), {}
        )
        collector("enedis", "login", "--code", login.headers["Location"], config=config)
        with daemon(config):
            eventually(lambda: connection.execute("SELECT FROM metering.documents").rowcount)
            correction.release()
            eventually(lambda: connection.execute("SELECT FROM metering.revisions").rowcount)
    _edit(folder, config, second)
    collector("compact", config=config)


def _edit(folder, config, point):
    """One of each kind of edit."""
    times = [ago(minutes=170 - 10 * n) for n in range(5)]
    times = [f"{time:%Y-%m-%dT%H}:{time.minute // 10}0Z" for time in times]
    (folder / "validated.csv").write_text(f"time,kw\n{times[0]},5\n{times[1]},6\n")
    product, reason = "--product active_withdrawn", "--reason trial"
    for command in (
        f"import {folder}/validated.csv --time-column time --value-column kw --point {point} "
        f"{product} --step 10m --stamp start --unit kW --stage validated",
        f"override {point} {product} --from {times[1]} --to {times[2]} --value 7 {reason}",
        f"override {point} {product} --from {times[2]} --to {times[3]} --exclude {reason}",
        f"undo 3 {reason}",
        f"erase {point} --from {times[3]} --to {times[4]} --yes {reason}",
    ):
        collector(*command.split(), config=config)


def main(folder=FOLDER):
    with tempfile.TemporaryDirectory() as name, PrivatePostgres(Path(name)) as server:
        _populate(Path(name), server.url())
        dump = subprocess.check_output(
            [
                "pg_dump",
                "--inserts",
                "--rows-per-insert=500",
                "--no-owner",
                "--no-acl",
                server.url(),
            ]
        )
        record = {"migrations": migrations(), "answers": answers(server.url(), QUERIES)}
    if empty := [query for query, (rows, _) in record["answers"].items() if not rows]:
        raise SystemExit(f"Nothing was recorded, since these would prove nothing: {empty}")
    folder.mkdir(exist_ok=True)
    release = VERSION
    # Without psql's own commands, any client can load it.
    (folder / f"{release}.sql.gz").write_bytes(
        gzip.compress(re.sub(rb"(?m)^\\(un)?restrict .*", b"", dump), mtime=0)
    )
    (folder / f"{release}.json").write_text(json.dumps(record, indent=1) + "\n")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
