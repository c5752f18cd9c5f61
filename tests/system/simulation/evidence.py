"""A broken rule, and what helps to find out why: the script, and the calls around it."""

from bisect import bisect_left
from typing import NamedTuple

from tests.system.simulation.timeline import minutes, text


class Breach(NamedTuple):
    rule: str
    detail: str
    at: float | None = None
    """When the calls are worth a look, in minutes since 1970."""
    point: str | None = None
    step: int | None = None

    def __str__(self):
        where = [self.point, self.step and text(self.step), self.detail]
        return f"{self.rule}: {' '.join(filter(None, where))}"


def explain(scenario, breaches):
    """Lines on the first breach of each rule."""
    by_rule = {}
    for breach in breaches:
        by_rule.setdefault(breach.rule, []).append(breach)
    yield from scenario.story()
    calls = [call for call in scenario.rig.simulator.calls() if call.api != "token"]
    for first, *others in by_rule.values():
        yield f"{1 + len(others):,} × {first}"
        if others:
            yield f"  the last: {others[-1]}"
        if first.step:
            asking = [call for call in calls if _asks_for(call, first.point, first.step)]
            yield f"  {len(asking)} calls asked for that step"
            yield from trace(scenario, asking[:3] + asking[3:][-4:])
        if first.at:
            index = bisect_left(calls, first.at, key=lambda call: minutes(call.at))
            yield f"  the calls around {text(first.at)}"
            yield from trace(scenario, calls[max(0, index - 8) : index + 4])


def trace(scenario, calls):
    numbers = {point: str(n) for n, point in enumerate(scenario.rig.world.points)}
    for call in calls:
        start, end = call.window or (call.at, call.at)
        points = ",".join(numbers.get(point, point) for point in call.points) or "all"
        ending = dict.fromkeys([call.status, call.code, call.fault, call.is_spoiled and "spoiled"])
        yield (
            f"    {call.at:%m-%d %H:%M:%S} {call.api} {scenario.rig.purposes.get(call.id, '?'):8} "
            f"{start:%m-%d %H:%M} +{minutes(end) - minutes(start):<4.0f} points {points}: "
            + " ".join(str(part) for part in ending if part)
            + f" after {call.seconds:.0f} s" * (call.seconds > 1)
        )


def _asks_for(call, point, step):
    is_named = not call.points or point in call.points
    return is_named and call.window and minutes(call.window[0]) <= step < minutes(call.window[1])
