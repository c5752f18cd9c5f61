"""What is wrong with an Enedis source's meters and files, in words."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime

from collector.enedis.source import Source
from collector.enedis.store.fleet import MeterHealth
from collector.enedis.store.inboxes import RemovalFailures
from collector.model.contents import DocumentState
from collector.model.status import Problem
from collector.model.time import to_minute
from collector.monitor.words import count, duration
from collector.store.documents import NotLoaded

_POINTS_NAMED = 3
_MOST_LINES = 10


def problem(text: str, points: tuple[str, ...] = ()) -> Problem:
    """As a sentence: with a capital, unless it starts with an address or a setting."""
    start = text[0].upper() if text.partition(" ")[0].isalpha() else text[0]
    return Problem(start + text[1:] + ("" if text.endswith((".", "?")) else "."), points)


def of_meters(source: Source, fleet: list[MeterHealth], now: datetime) -> list[Problem]:
    """Meters that have the same problem share a line."""
    alike = defaultdict(list)
    for meter in fleet:
        if text := _of_meter(source, meter, now):
            alike[text].append(meter.point)
    groups = sorted(alike.items(), key=lambda group: -len(group[1]))
    # Enedis's text may name the meter, and then each has a problem of its own.
    if rest := [point for _, points in groups[_MOST_LINES:] for point in points]:
        groups[_MOST_LINES:] = [("other problems: see metering.enedis_requests", rest)]
    return [problem(f"{_names(points)}: {text}", tuple(points)) for text, points in groups]


def of_documents(not_loaded: dict[DocumentState, NotLoaded]) -> Iterator[Problem]:
    for state, group in not_loaded.items():
        which = f"the file {group.file_name} is {state}"
        if group.documents > 1:
            which = f"{count(group.documents, 'file')} are {state}, the latest {group.file_name}"
        yield problem(f"{which}: {group.detail}", tuple(sorted(set(group.points))))


def of_removal(failures: RemovalFailures | None) -> Iterator[Problem]:
    if failures:
        yield problem(
            f"remove_after cannot delete {count(failures.files, 'loaded file')} "
            f"({failures.example}): let collector's user write to the inbox"
        )


def _of_meter(source: Source, meter: MeterHealth, now: datetime) -> str | None:
    if meter.suspended:
        return (
            f"Enedis refuses the request. {meter.problem}. It is made again at growing waits, "
            "or at once with `collector enedis request`"
        )
    if meter.problem:
        return f"the last request failed, and will be made again. {meter.problem}"
    if meter.last_state == "overdue":
        return (
            f"a request brought no file: check that {source.settings.channel} delivers to the inbox"
        )
    if meter.last_state == "failed":
        return f"a request brought nothing. {meter.last_detail}. If it lasts, call Enedis"
    gets_files = meter.answered_at and to_minute(now) - to_minute(meter.answered_at) < source.delay
    if meter.is_silent and gets_files:
        return (
            f"files arrive, but have brought no new value for over {duration(source.silence)}: "
            "see metering.documents and, if they are loaded, ask Enedis whether it reads the meter"
        )
    return None


def _names(points: list[str]) -> str:
    others = len(points) - _POINTS_NAMED
    return ", ".join(points[:_POINTS_NAMED]) + (f" and {others:,} more" if others > 0 else "")
