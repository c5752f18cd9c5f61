"""Each row's step, where only the distances between the rows show it."""

from bisect import bisect
from collections.abc import Collection
from itertools import groupby, pairwise

from collector.enedis.formats.settings import Stamp
from collector.model.time import DAY, Minute

STEPS = (1, 5, 10, 15, 30, 60)


def infer(
    ordered: list[Minute], stamp: Stamp, stated: int | None = None, among: Collection[int] = STEPS
) -> list[int]:
    """The step of each time, or nothing if they do not show one. It changes when the meter does.

    A row's step is the distance to its neighbour across that step. Where that is a hole, it is
    the distance to its other neighbour, and between two holes it is that of the nearest rows.
    """
    gaps = _believed_gaps(ordered, stated, among)
    before, after = [0, *gaps], [*gaps, 0]
    across, other = (after, before) if stamp == "start" else (before, after)
    steps = [first or second for first, second in zip(across, other, strict=True)]
    if all(steps):
        return steps
    if not (known := [index for index, step in enumerate(steps) if step]):
        return [stated] * len(ordered) if stated else []
    for index, time in enumerate(ordered):
        if not steps[index]:
            at = bisect(known, index)
            nearest = [steps[neighbour] for neighbour in known[max(0, at - 1) : at + 1]]
            steps[index] = next((step for step in nearest if time % step == 0), nearest[0])
    return steps


def _believed_gaps(ordered: list[Minute], stated: int | None, among: Collection[int]) -> list[int]:
    """The distance from each row to the next, or 0 where it looks like a hole.

    It is believed where it recurs, or is the stated one or the shortest. A longer one that lasts
    under a day between shorter ones is a run of holes.
    """
    gaps = [later - earlier for earlier, later in pairwise(ordered)]
    runs = [(gap, len(list(run))) for gap, run in groupby(gaps)]
    shortest, believed = min([*gaps, stated or DAY]), []
    for index, (gap, count) in enumerate(runs):
        is_inside = 0 < index < len(runs) - 1
        holes = is_inside and gap * count < DAY and runs[index - 1][0] < gap > runs[index + 1][0]
        is_step = gap == stated or (gap in among and (count > 1 or gap == shortest) and not holes)
        believed += [gap if is_step else 0] * count
    return believed
