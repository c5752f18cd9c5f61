"""What a meter's page and `collector explain` say of one Enedis meter."""

from collections.abc import Sequence
from datetime import datetime
from math import ceil

from collector.enedis.ordering.service import OrderService
from collector.enedis.source import Source
from collector.enedis.store import fleet, logins, meters
from collector.enedis.store.fleet import Event, IndexRow, MeterHealth
from collector.model.time import Minute, to_datetime
from collector.monitor.words import clock, figure


def next_attempts(source: Source, point: str, steps: Sequence[Minute]) -> list[datetime | None]:
    """Every request asks for the 24 hours before it, so a step is asked for until it expires."""
    has_curves = any(meter.prm == point and meter.curves for meter in source.settings.meters)
    with source.transaction() as tx:
        now, found = logins.now(tx), fleet.health(tx, source.name, [point])
    if not (has_curves and found):
        return [None] * len(steps)
    first, every = max(found[0].due_at, now), source.settings.request_every

    def attempt(step: Minute) -> datetime | None:
        turns = ceil((to_datetime(step + meters.USUAL_STEP) - first) / every)
        at = first + max(turns, 0) * every
        return at if at <= to_datetime(step + meters.REACH) else None

    return [attempt(step) for step in steps]


def describe(source: Source, service: OrderService, point: str) -> dict[str, str]:
    if point not in source.points:
        return {}
    with source.transaction() as tx:
        now, found = logins.now(tx), fleet.health(tx, source.name, [point])
        request, file = (
            fleet.last_request(tx, source.name, point),
            fleet.last_file(tx, source.name, point),
        )
        registers, credentials = fleet.last_indexes(tx, point), service.health(tx)
    obstacles = credentials.problems if credentials.is_blocking else []
    return {
        "Last request": _event(request),
        "Last file": _event(file),
        "Last indexes": _indexes(registers),
        "Next request": _next(found[0], now, obstacles) if found else "Once the daemon has started",
    }


def _event(event: Event | None) -> str:
    if event is None:
        return "None yet"
    name = f" ({event.name})" if event.name else ""
    return "\n".join(filter(None, [f"{clock(event.at)}, {event.state}{name}", event.detail]))


def _indexes(registers: list[IndexRow]) -> str:
    if not registers:
        return "None yet"
    lines = (
        f"{r.quantity.replace('_', ' ')} {r.direction}, "
        f"{f'{r.time_class} ({r.calendar})' if r.time_class else r.calendar}: "
        f"{figure(r.value)} {r.unit}"
        for r in registers
    )
    return "\n".join([clock(registers[0].read_at), *lines])


def _next(meter: MeterHealth, now: datetime, obstacles: list[str]) -> str:
    lines = [clock(meter.due_at) if meter.due_at > now else f"Due since {clock(meter.due_at)}"]
    if meter.problem:
        cause = "Enedis refuses this meter" if meter.suspended else "The last attempt failed"
        lines.append(f"{cause}. {meter.problem}")
    return "\n".join([*lines, *(f"Held up: {obstacle}" for obstacle in obstacles)])
