"""Which end of its step a time marks: the end for Linky, and the start for meters above 36 kVA."""

from typing import NamedTuple

from collector.enedis.formats.settings import Stamp
from collector.model.contents import Part

LINKY_STEPS = (15, 30, 60)

ASK = (
    "Its times may mark the start or the end of a step: say which with --stamp, or with `stamp` "
    "in the source's settings. Linky meters mark the end"
)

_FLOWS: dict[str, Stamp] = {"R63A": "start", "R4x": "start", "R63B": "end", "R50": "end"}


class Sign(NamedTuple):
    """Something in a file that shows its kind of meter."""

    stamp: Stamp
    what: str
    is_firm: bool = True
    """Whether it prevails, whatever the user says, over a sign that contradicts it."""


def of_flow(flow: str) -> Sign | None:
    return Sign(_FLOWS[flow], f"the flow {flow}") if flow in _FLOWS else None


def of_nature(nature: str) -> Sign | None:
    if len(nature) != 1 or not nature.isalpha():
        return None
    return Sign("end" if nature == "B" else "start", f"the nature {nature}", nature in "BR")


def of_step(step: int) -> Sign | None:
    """Both kinds of meter have 10-minute steps."""
    if step != 5 and step not in LINKY_STEPS:
        return None
    return Sign("start" if step == 5 else "end", f"a step of {step} minutes", is_firm=False)


def decide(part: Part, told: Stamp | None, *found: Sign | None) -> Stamp | None:
    """What the signs show: the first firm one wins. Notes what contradicts it, `told` included."""
    if not (signs := [sign for sign in found if sign]):
        return None
    chosen = max(signs, key=lambda sign: (sign.is_firm, not sign.is_firm and sign.stamp == told))
    other = "end" if chosen.stamp == "start" else "start"
    against = [sign.what for sign in signs if sign.stamp == other]
    if told == other:
        against.append("--stamp or the setting `stamp`")
    if against:
        part.note(
            f"its times are read as the {chosen.stamp} of their step, as {chosen.what} shows, "
            f"although {against[-1]} says the {other}"
        )
    return chosen.stamp
