"""The demo: the real daemon, the simulator, and a commentary on what lands in the database."""

import asyncio
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, aclosing, contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn
from rich.text import Text

from collector.config import loading
from collector.config.settings import Address
from collector.daemon.provider import Providers
from collector.daemon.service import Service
from collector.daemon.signals import until_signalled
from collector.daemon.threads import in_thread
from collector.demo import stage
from collector.demo.consumer import Consumer
from collector.model.time import PARIS
from collector.monitor import logs
from collector.monitor.terminal import out
from collector.simulator import Simulator, serve
from collector.store import opening
from collector.store.database import Database
from collector.store.private.server import PrivatePostgres

_QUOTA = timedelta(milliseconds=240)
_RECHECK = 'recheck = ["2s", "5s"]'
_GAP = timedelta(minutes=40)
_NAMES = ("Steelworks", "Solar farm", "Wind farm", "Data centre")
_SITES = ("Dunkerque", "Fos-sur-Mer", "Le Havre")
_CORRECTED, _WITH_GAP, _VALIDATED = 0, 3, 4
"""Three points, by their place in the simulator's list."""
_SETTINGS = 'state_dir = "."\npoints_file = "points.csv"\n[http]\nlisten = "127.0.0.1:0"\n'
_TABLE = """
--time-column time --value-column kw --product active_withdrawn --step 10m --stamp start --unit kW
--stage validated
"""
_QUERY = "SELECT * FROM metering.latest WHERE product LIKE 'active%' ORDER BY 1, 2 LIMIT 12"


@contextmanager
def prepared(providers: Providers) -> Iterator["Demo"]:
    out.print("All data in this demo is simulated: nothing here calls RTE or Enedis.", style="bold")
    out.print(
        "The daemon is the real one, allowed four calls a second where RTE allows one a minute.\n"
    )
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="collector-demo-")))
        simulator = stage.build(12, _QUOTA, folder / "inbox")
        url = stack.enter_context(serve(simulator)).url
        rows = (
            f"{code},{_name(index)},{_SITES[index // 4]},demo\n"
            for index, code in enumerate(simulator.world.points)
        )
        (folder / "points.csv").write_text("point,name,site,portfolio\n" + "".join(rows), "utf-8")
        sources = stage.sources(url, _QUOTA, folder / "inbox", _RECHECK, needs_login=False)
        config = folder / "config.toml"
        config.write_text(_SETTINGS + sources)
        logs.configure(stack.enter_context((folder / "daemon.log").open("w")))
        database = stack.enter_context(opening.for_writing(loading.load(config, providers.kinds)))
        yield Demo(simulator, config, providers, database)


class Demo:
    def __init__(
        self, simulator: Simulator, config: Path, providers: Providers, database: Database
    ) -> None:
        self._simulator, self._config, self._database = simulator, config, database
        self._settings = loading.load(config, providers.kinds)
        self._service = Service(self._settings, providers, database)
        self._url = PrivatePostgres(self._settings.state_dir).url()
        now, world = datetime.now(UTC).replace(second=0, microsecond=0), simulator.world
        start = now - timedelta(minutes=40)
        self._incomplete = world.hold_back(
            world.points[_CORRECTED], start, start + timedelta(minutes=3), quality="A05"
        )
        start = now.replace(minute=0) - timedelta(hours=5)
        world.hold_back(world.points[_WITH_GAP], start, start + _GAP)
        self._consumer = Consumer(self._url, world.points[_CORRECTED])
        self._correction_shown = asyncio.Event()

    async def run(self, seconds: float | None) -> None:
        await until_signalled(self._run(seconds))

    async def _run(self, seconds: float | None) -> None:
        parts = (
            self._service.run(self._print_addresses),
            self._show_live_values(),
            self._show_backfill(),
            self._show_correction(),
            self._show_consumer(),
            self._show_lasting_gap(),
            self._show_enedis(),
            self._show_validation(),
        )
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

    def _print_addresses(self, address: Address) -> None:
        _say("Page", f"http://{address}/")
        _say("Metrics", f"http://{address}/metrics")
        _say("Status", f"collector status --config {shlex.quote(str(self._config))}")
        _say("SQL", f'psql {shlex.quote(self._url)} -c "{_QUERY}"\n')

    async def _show_enedis(self) -> None:
        [name] = await self._first_row(
            "SELECT file_name FROM metering.documents WHERE state = 'loaded'"
        )
        _say("Enedis", f"{name} was requested, decrypted and loaded")

    async def _show_live_values(self) -> None:
        newest = None
        while True:
            ts, name, value, product = await self._first_row(
                "SELECT ts, name, value, product FROM metering.latest "
                "JOIN metering.points USING (point) WHERE name IS NOT NULL "
                "AND product LIKE 'active%%' AND ts > coalesce(%s, ts - age) "
                "ORDER BY ts DESC, value DESC",
                newest,
            )
            way = product.removeprefix("active_")
            _say("Live", f"{_clock(ts)} Paris, {name}: {value:,.0f} kW {way}")
            newest = ts

    async def _show_backfill(self) -> None:
        columns = (TextColumn("{task.description}"), BarColumn(), TaskProgressColumn())
        await self._first_row("SELECT 1 FROM metering.calls WHERE purpose = 'backfill'")
        with Progress(*columns, console=out, transient=True, disable=not out.is_terminal) as bar:
            task, told = bar.add_task("Backfill   36 hours", total=36), 0
            while hours := await self._unread_hours():
                bar.update(task, completed=36 - hours)
                if not out.is_terminal and (36 - hours) // 9 > told:
                    told = int((36 - hours) // 9)
                    _say("Backfill", f"[{'#' * 5 * told:<20}] {25 * told}% of 36 hours")
                await asyncio.sleep(0.3)
        values, calls = await self._first_row(
            "SELECT (SELECT count(*) FROM metering.measurements WHERE source = 'speed'), count(*) "
            "FROM metering.calls WHERE source = 'speed'"
        )
        _say(
            "Backfill", f"36 hours are in: {values:,} values, in {calls} calls, with nothing unread"
        )
        if out.is_terminal:
            _say("", "Try the lines above in another terminal. Ctrl-C ends the demo.")

    async def _unread_hours(self) -> float:
        [hours] = await self._first_row(
            "SELECT coalesce(date_part('epoch', max(gap_end - gap_start)) / 3600, 0) "
            "FROM metering.gaps WHERE source = 'speed' AND cause = 'unread' "
            "AND gap_start < now() - interval '40 minutes'"
        )
        return float(hours)

    async def _show_correction(self) -> None:
        point, name = self._simulator.world.points[_CORRECTED], _name(_CORRECTED)
        start, end = await self._first_row(
            "SELECT gap_start, gap_end FROM metering.gaps "
            "WHERE cause = 'incomplete' AND point = %s",
            point,
        )
        span = f"{_clock(start)} to {_clock(end)}"
        _say("Incomplete", f"{name} is incomplete from {span}, so it will be asked for again")
        # The feed skips a version that has been replaced, and the consumer is to see both.
        while not any(quality == "A05" for _, quality in self._consumer.copy.values()):
            await asyncio.sleep(0.1)
        self._incomplete.release()
        ts, old, new = await self._first_row(
            "SELECT ts, r.value, m.value FROM metering.revisions r "
            "JOIN metering.measurements m USING (point, product, ts) "
            "WHERE point = %s AND product = 'active_withdrawn' ORDER BY ts",
            point,
        )
        change = f"{old:,.0f} kW (A05, incomplete) became {new:,.0f} kW (A04)"
        _say("Correction", f"{_clock(ts)}, {name}: {change}")
        self._correction_shown.set()

    async def _show_consumer(self) -> None:
        async with aclosing(self._consumer.corrections()) as corrections:
            async for change, product, ts, old, new in corrections:
                if product == "active_withdrawn":
                    await self._correction_shown.wait()
                    _say(
                        "Consumer",
                        f"A program that listens got change {change}: its copy of {_clock(ts)} "
                        f"went from {old:,.0f} to {new:,.0f} kW",
                    )

    async def _show_validation(self) -> None:
        point = self._simulator.world.points[_VALIDATED]
        start = datetime.now(UTC).replace(minute=0, second=0, microsecond=0) - timedelta(hours=26)
        hour = (start, start + timedelta(hours=1), [point])
        [rows] = await self._first_row(
            "SELECT string_agg(to_json(ts)::text || ',' || round(mean_power * 1.004), chr(10)) "
            "FROM metering.energy('10 minutes', %s, %s, %s) "
            "WHERE product = 'active_withdrawn' HAVING count(energy) = 6",
            *hour,
        )
        file = self._config.with_name("validated.csv")
        file.write_text(f"time,kw\n{rows}\n")
        command = ["import", str(file), f"--config={self._config}", f"--point={point}"]
        await in_thread(
            lambda: subprocess.check_output(
                [sys.executable, "-m", "collector", *command, *_TABLE.split()],
                stderr=subprocess.STDOUT,
            )
        )
        raw, validated = await self._first_row(
            "SELECT raw_energy, validated_energy FROM metering.compare_stages('1h', %s, %s, %s) "
            "WHERE difference IS NOT NULL",
            *hour,
        )
        change = f"{validated:,.0f} kWh now counts, and the raw {raw:,.0f} kWh is kept"
        _say("Validated", f"a file for {_name(_VALIDATED)}, 26 hours ago: {change}")

    async def _show_lasting_gap(self) -> None:
        point = self._simulator.world.points[_WITH_GAP]
        start, end = await self._first_row(
            "SELECT gap_start, gap_end FROM metering.gaps WHERE cause = 'missing' AND point = %s "
            "AND gap_end - gap_start = %s",
            point,
            _GAP,
        )
        _say("Gap", f"RTE has nothing for {_name(_WITH_GAP)} from {_clock(start)} to {_clock(end)}")
        time, config = start.astimezone(PARIS).isoformat(timespec="minutes"), str(self._config)
        _say("Explain", shlex.join(["collector", "explain", point, time, "--config", config]))

    async def _first_row(self, query: str, *arguments: object) -> tuple[Any, ...]:
        """The first row of a query, once it has one."""

        def first() -> tuple[Any, ...] | None:
            with self._database.transaction() as tx:
                return tx.execute(f"{query} LIMIT 1", arguments).fetchone()

        while (row := await in_thread(first)) is None:
            await asyncio.sleep(0.3)
        return row


def _name(index: int) -> str:
    return f"{_NAMES[index % 4]} {index // 4 + 1}"


def _clock(moment: datetime) -> str:
    return f"{moment.astimezone(PARIS):%H:%M}"


def _say(subject: str, text: str) -> None:
    out.print(Text.assemble((f"{subject:<11}", "bold cyan"), text))
