"""Resident memory, each figure from a process of its own that has imported the whole daemon."""

import asyncio
import re
import time
from contextlib import closing, suppress
from datetime import timedelta
from pathlib import Path
from tempfile import NamedTemporaryFile

from pydantic import SecretStr

from benchmarks import history
from benchmarks.apart import apart
from benchmarks.hostile import FILES, KEY, REPLIES
from benchmarks.results import Result
from benchmarks.rig import START, Rig
from collector.cli.providers import PROVIDERS
from collector.config.settings import Settings
from collector.daemon.service import Service
from collector.files.reading import FileReader
from collector.model.batch import Batch
from collector.model.contents import DocumentState
from collector.model.errors import Unreadable
from collector.parsing.json import parse_json
from collector.rte.soap.reply import read
from collector.simulator import Publication, RestRules


def run() -> list[Result]:
    with history.scratch_server() as server:
        size, peak = apart(_large_rest_reply, history.clone(server, "metering", "rest"))
        tenfold = [
            apart(_soap_reply, history.clone(server, "metering", f"s{n}"), n) for n in (100, 1000)
        ]
    refusals = {
        "reply": [apart(_refused_reply, name) for name in REPLIES],
        "file": [_refused_file(build()) for build, _ in FILES.values()],
    }
    return [
        Result(f"Peak memory, storing a REST reply of {size:.1f} MB", peak, "MB", 250),
        Result("Memory that ten times the SOAP reply adds", tenfold[1] / tenfold[0], "times", 10),
        *(
            result
            for kind, costs in refusals.items()
            for result in (
                Result(f"Slowest refusal of a {kind} past a limit", max(costs)[0], "s", 5),
                Result("  the most memory", max(peak for _, peak in costs), "MB", 512),
            )
        ),
    ]


def week(days: int = 7) -> list[Result]:
    """This takes most of an hour, and 6 GB of disk."""
    with history.scratch_server() as server:
        samples, most = apart(_daemon, server.url(), days)
    quarter = len(samples) // 4
    growth = max(samples[-quarter:]) / max(samples[quarter : 2 * quarter])
    return [
        Result(f"Peak memory at 1,400 points over {days} simulated days", most, "MB", 150),
        Result("Resident in the last quarter of that, beside the second", growth, "times", 1.05),
    ]


def _megabytes(figure: str) -> float:
    found = re.search(rf"{figure}:\s+(\d+) kB", Path("/proc/self/status").read_text())
    assert found
    return int(found[1]) * 1024 / 1e6


def _large_rest_reply(url: str) -> tuple[float, float]:
    """Compact JSON is the worst case, as it packs the most values into 7 MB."""
    with closing(Rig(url, 12, view=True, rest=RestRules(max_bytes=8_000_000))) as rig:
        rig.store(rig.window(0, 1380), rig.points)
        return len(rig.wire.body) / 1e6, _megabytes("VmHWM")


def _soap_reply(url: str, points: int) -> float:
    with closing(Rig(url, points, whole=True)) as rig:
        before = _megabytes("VmRSS")
        rig.store(rig.window(0), ())
        return _megabytes("VmHWM") - before


def _refused_reply(name: str) -> tuple[float, float]:
    body = REPLIES[name][0]()
    began = time.perf_counter()
    with suppress(Unreadable):
        read(body, Batch(START)) if body.startswith(b"<") else parse_json(body.decode())
        raise AssertionError(f"{name} was not refused")
    return time.perf_counter() - began, _megabytes("VmHWM")


def _refused_file(body: bytes) -> tuple[float, float]:
    """The process that is measured reads it from disk, and so does not pay for making it."""
    with NamedTemporaryFile() as file:
        Path(file.name).write_bytes(body)
        return apart(_import, Path(file.name))


def _import(path: Path) -> tuple[float, float]:
    began = time.perf_counter()
    reader = FileReader.of(PROVIDERS.readers(), Settings()).told(keys=(SecretStr(KEY.hex()),))
    _, contents = reader.read_path(path, START)
    assert contents.state is DocumentState.UNREADABLE
    return time.perf_counter() - began, _megabytes("VmHWM")


def _daemon(url: str, days: float) -> tuple[list[float], float]:
    """Every slot of the real cycle, with late corrections and dead meters. A sample each slot."""
    with closing(Rig(url, 1400, publication=Publication(late_share=0.0005))) as rig:
        Service(rig.settings, PROVIDERS, rig.database)
        for number, point in enumerate(rig.points[::100]):
            start = START + timedelta(hours=11 * number)
            rig.simulator.world.kill_meter(point, start, start + timedelta(hours=20))
        samples = []

        async def collect() -> None:
            while rig.clock.now() < START + timedelta(days=days):
                await rig.worker.cycle.turn()
                rig.refresh()
                samples.append(_megabytes("VmRSS"))
                await rig.clock.sleep(61)

        asyncio.run(collect())
        assert rig.worker.status().expired_values <= 14 * 20 * 60 * 4, (
            "only dead meters may lack values"
        )
        return samples, _megabytes("VmHWM")
