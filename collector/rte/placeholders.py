"""A provider may send a step that is not published yet as "missing" (A02). That is not stored."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

from collector.model.batch import Batch, Curve
from collector.model.time import Minute


class Unpublished(NamedTuple):
    """What was not out when a reply came. It is archived with the reply, for a replay."""

    start: Minute
    late_points: Collection[str]
    """The points of which nothing was out beyond their last value."""


def without_placeholders(batch: Batch, unpublished: Unpublished) -> Batch:
    curves = {}
    for curve in batch:
        start = 0 if curve.series.point in unpublished.late_points else unpublished.start
        start = max(start, curve.valued.end) if curve.valued else start
        curves[curve.series] = curve
        if start < curve.held.end:
            kept = curves[curve.series] = Curve(Batch(batch.now), curve.series)
            for step, reading in curve.readings.items():
                if step < start:
                    kept.add(step, *reading)
    return replace(batch, curves=curves)
