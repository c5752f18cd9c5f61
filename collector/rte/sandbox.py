"""What `collector check` expects of each canned reply of the SOAP sandbox (guide, 8.2.1)."""

from collections import Counter
from typing import NamedTuple

from collector.daemon.worker import Finding
from collector.model.batch import Batch
from collector.model.calls import CallFailure, Fault
from collector.monitor.words import count


class Specimen(NamedTuple):
    points: int
    step: int
    doubts: frozenset[str] = frozenset()
    """Which of "missing", "incomplete" and "rejected" values it holds."""


SPECIMENS = {
    "1": Specimen(4, 10),
    "2": Specimen(4, 1),
    "3": Specimen(4, 10, frozenset({"missing", "incomplete"})),
    "4": Specimen(4, 1, frozenset({"missing"})),
    "5": Specimen(4, 10),
    "6": Specimen(4, 1),
    "7": Specimen(1, 1, frozenset({"rejected"})),
}
"""By the mRID that asks for it."""

_DOUBTS = {"A02": "missing", "A05": "incomplete"}


def judge(subject: str, specimen: Specimen, answer: Batch | CallFailure) -> Finding:
    """Say what was made of a reply, and whether that is what the guide describes."""
    if isinstance(answer, CallFailure):
        if answer.fault is Fault.UNREADABLE and "rejected" in specimen.doubts:
            return Finding("ok", subject, f"it is wrong on purpose, and {answer.text}")
        return Finding("failed", subject, f"{answer}.")
    qualities = (quality for curve in answer for _, quality in curve.readings.values())
    doubts = Counter(_DOUBTS[quality] for quality in qualities if quality in _DOUBTS)
    doubts += Counter(rejected=answer.rejected)
    points = len({curve.series.point for curve in answer})
    steps = sorted({curve.series.resolution for curve in answer})
    text = f"{len(answer):,} values of {count(points, 'point')}"
    text += "".join(f", every {step} min" for step in steps)
    text += "".join(f", {number:,} {doubt}" for doubt, number in sorted(doubts.items()))
    if (points, steps, frozenset(doubts)) == (specimen.points, [specimen.step], specimen.doubts):
        return Finding("ok", subject, text)
    expected = ", ".join(
        [f"every {specimen.step} min", *(f"some {d}" for d in sorted(specimen.doubts))]
    )
    guide = f"The guide describes {count(specimen.points, 'point')}, {expected}"
    return Finding("warning", subject, f"{text}. {guide}: please send us a `collector report`.")
