"""The demo: the real daemon, the simulator, and a commentary on what lands in the database."""

import asyncio
import shlex
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn
from rich.text import Text

from collector.cli.common import out
from collector.cli.run import until_signalled
from collector.config import loading
from collector.config.settings import Address
from collector.daemon.context import Context
from collector.daemon.service import Service
from collector.daemon.threads import in_thread
from collector.demo import stage
from collector.enedis.ordering import api
from collector.enedis.settings import EnedisSettings
from collector.enedis.worker import EnedisWorker
from collector.model.time import PARIS
from collector.monitor import logs
from collector.simulator import Simulator, serve
from collector.store import opening
from collector.store.database import Database
from collector.store.private.server import PrivatePostgres

_QUOTA = timedelta(milliseconds=240)
_NAMES = ("Steelworks", "Solar farm", "Wind farm", "Data centre")
_QUERY = "SELECT * FROM metering.latest WHERE product LIKE 'active%' ORDER BY 1, 2 LIMIT 12"


@contextmanager
def staged() -> Iterator["Show"]:
    out.print("All data in this demo is simulated: nothing here calls RTE or Enedis.", style="bold")
    out.print(
        "The daemon is the real one, allowed four calls a second where RTE allows one a minute.\n"
    )
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="collector-demo-")))
        simulator = stage.build(12, _QUOTA, folder / "inbox")
        url = stack.enter_context(serve(simulator)).url
        names = "".join(
            f'[points.{code}]\nname = "{_NAMES[index % 4]} {index // 4 + 1}"\n'
            for index, code in enumerate(simulator.world.points)
        )
        sources = stage.sources(url, _QUOTA, folder / "inbox", soap='recheck = ["2s", "5s"]')
        config = folder / "config.toml"
        config.write_text(f'state_dir = "."\n[http]\nlisten = "127.0.0.1:0"\n{names}{sources}')
        logs.configure(stack.enter_context((folder / "daemon.log").open("w")))
        yield Show(
            simulator, config, stack.enter_context(opening.for_writing(loading.load(config)))
        )


class Show:
    def __init__(self, simulator: Simulator, config: Path, database: Database) -> None:
        self._simulator, self._config, self._database = simulator, config, database
        self._settings = loading.load(config)
        self._service = Service(self._settings, database)
        self._login = EnedisWorker("sites", Context(self._settings, database)).login
        start = datetime.now(UTC).replace(second=0, microsecond=0) - timedelta(minutes=40)
        self._point = simulator.world.points[0]
        self._correction = simulator.world.hold_back(
            self._point, start, start + timedelta(minutes=3), quality="A05"
        )

    async def play(self, seconds: float | None) -> None:
        await until_signalled(self._play(seconds))

    async def _play(self, seconds: float | None) -> None:
        story = (self._live(), self._backfill(), self._corrected(), self._enedis())
        parts = (self._service.run(self._introduce), *story)
        tasks = [asyncio.ensure_future(part) for part in parts]
        try:
            done, _ = await asyncio.wait(
                tasks, timeout=seconds, return_when=asyncio.FIRST_EXCEPTION
            )
            for task in done:
                task.result()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)

    def _introduce(self, address: Address) -> None:
        url = PrivatePostgres(self._settings.state_dir).url()
        _say("Page", f"http://{address}/")
        _say("Metrics", f"http://{address}/metrics")
        _say("Status", f"collector status --config {shlex.quote(str(self._config))}")
        _say("SQL", f'psql {shlex.quote(url)} -c "{_QUERY}"\n')

    async def _enedis(self) -> None:
        """Log in as a person would, less the browser, and wait for the first encrypted file."""
        source = self._settings.sources["sites"]
        assert isinstance(source, EnedisSettings)
        redirect = self._simulator.handle("GET", api.login_url(source), {}).headers["Location"]
        await self._login.begin(api.code_in(redirect))
        [name] = await self._until(
            "SELECT file_name FROM metering.documents WHERE state = 'loaded'"
        )
        _say("Enedis", f"{name} was requested, decrypted and loaded")

    async def _live(self) -> None:
        newest = None
        while True:
            ts, name, value, product = await self._until(
                "SELECT ts, name, value, product FROM metering.latest "
                "JOIN metering.points USING (point) WHERE name IS NOT NULL "
                "AND product LIKE 'active%%' AND ts > coalesce(%s, ts - age) "
                "ORDER BY ts DESC, value DESC",
                newest,
            )
            way = product.removeprefix("active_")
            _say("Live", f"{ts.astimezone(PARIS):%H:%M} Paris, {name}: {value:,.0f} kW {way}")
            newest = ts

    async def _backfill(self) -> None:
        columns = (TextColumn("{task.description}"), BarColumn(), TaskProgressColumn())
        await self._until("SELECT 1 FROM metering.calls WHERE purpose = 'backfill'")
        with Progress(*columns, console=out, transient=True, disable=not out.is_terminal) as bar:
            task, told = bar.add_task("Backfill   36 hours", total=36), 0
            while hours := await self._unread_hours():
                bar.update(task, completed=36 - hours)
                if not out.is_terminal and (36 - hours) // 9 > told:
                    told = int((36 - hours) // 9)
                    _say("Backfill", f"[{'#' * 5 * told:<20}] {25 * told}% of 36 hours")
                await asyncio.sleep(0.3)
        values, calls = await self._until(
            "SELECT (SELECT count(*) FROM metering.measurements WHERE source = 'speed'), count(*) "
            "FROM metering.calls WHERE source = 'speed'"
        )
        _say(
            "Backfill", f"36 hours are in: {values:,} values, in {calls} calls, with nothing unread"
        )
        if out.is_terminal:
            _say("", "Try the lines above in another terminal. Ctrl-C ends the demo.")

    async def _unread_hours(self) -> float:
        [hours] = await self._until(
            "SELECT coalesce(date_part('epoch', max(gap_end - gap_start)) / 3600, 0) "
            "FROM metering.gaps WHERE source = 'speed' AND cause = 'unread' "
            "AND gap_start < now() - interval '40 minutes'"
        )
        return float(hours)

    async def _corrected(self) -> None:
        start, end = await self._until(
            "SELECT gap_start, gap_end FROM metering.gaps "
            "WHERE cause = 'incomplete' AND point = %s",
            self._point,
        )
        span = f"{start.astimezone(PARIS):%H:%M} to {end.astimezone(PARIS):%H:%M}"
        _say("Gap", f"{_NAMES[0]} 1 is incomplete from {span}, so it will be asked for again")
        self._correction.release()
        ts, old, new = await self._until(
            "SELECT ts, r.value, m.value FROM metering.revisions r "
            "JOIN metering.measurements m USING (point, product, ts) "
            "WHERE point = %s AND product LIKE 'active%%' ORDER BY m.value DESC",
            self._point,
        )
        change = f"{old:,.0f} kW (A05, incomplete) became {new:,.0f} kW (A04)"
        _say("Correction", f"{ts.astimezone(PARIS):%H:%M}, {_NAMES[0]} 1: {change}")

    async def _until(self, query: str, *arguments: object) -> tuple[Any, ...]:
        """The first row of a query, once it has one."""

        def first() -> tuple[Any, ...] | None:
            with self._database.transaction() as tx:
                return tx.execute(f"{query} LIMIT 1", arguments).fetchone()

        while (row := await in_thread(first)) is None:
            await asyncio.sleep(0.3)
        return row


def _say(subject: str, text: str) -> None:
    out.print(Text.assemble((f"{subject:<11}", "bold cyan"), text))
