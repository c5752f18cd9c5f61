"""Work, as data: which steps of which points are worth a call, and why."""

from enum import StrEnum
from typing import NamedTuple

from collector.model.calls import Call, Purpose
from collector.model.time import Minute, Window


class Reason(StrEnum):
    """Each is worded for the log and for `explain`."""

    LIVE = "to read the newest values"
    DELAY = "to find how late a meter publishes"
    CAUGHT_UP = "to see whether a late meter has caught up"
    STALLED = "to see whether a meter has gone on from its last value"
    SILENT = "to see whether a silent meter is back"
    EXPIRING = "to read a hole that is about to expire"
    HOLE = "to read a hole"
    WANTED = "to read a range that `collector backfill` asked for"
    HISTORY = "to read a new point's history"
    LAST_CHANCE = "to give missing or incomplete values a last chance"
    REREAD = "to ask again for missing or incomplete values"
    LATE_REREAD = "to ask once more for values that have long been missing or incomplete"
    REVIEW = "to see whether values were revised"
    LAST_REVIEW = "to see whether values were revised, before they expire"
    SURVEY = "to see which points the perimeter has"
    CONTROL = "to tell an outage from a call that cannot succeed"
    RETRY = "to try again what made calls fail"
    MANDATE = "to find where a mandate starts or ends"
    COMPARISON = "to check the direction against the repaired source"


LIVE_REASONS = frozenset(
    {Reason.LIVE, Reason.DELAY, Reason.CAUGHT_UP, Reason.STALLED, Reason.SILENT, Reason.SURVEY}
)
"""A point may fail for these and not for its past, or the other way round."""

PROBES = frozenset({Reason.SURVEY, Reason.CONTROL, Reason.RETRY, Reason.MANDATE, Reason.COMPARISON})
"""These ask a question, so their calls take no other points or steps along."""

_PURPOSES = {
    **dict.fromkeys([Reason.LIVE, Reason.STALLED, Reason.SILENT], Purpose.LIVE),
    **dict.fromkeys(
        [Reason.EXPIRING, Reason.HOLE, Reason.WANTED, Reason.HISTORY], Purpose.BACKFILL
    ),
    **dict.fromkeys([Reason.DELAY, Reason.CAUGHT_UP, *PROBES], Purpose.PROBE),
}


class Need(NamedTuple):
    start: Minute
    """The first step, which is also the first to expire: needs sort by their deadline."""
    end: Minute
    points: tuple[str, ...]
    reason: Reason


def call_for(reason: Reason, window: Window, points: tuple[str, ...]) -> Call:
    return Call(_PURPOSES.get(reason, Purpose.RECHECK), window, points, reason=reason)
