"""The hour that Paris repeats in October. With no offset, only row order tells its two passes."""

from collections import Counter
from itertools import groupby, pairwise

from collector.model.time import HOUR, Minute


class Repeated(int):
    """A time in that hour, taken as its first pass until `place_second_pass`."""


def place_second_pass(times: list[Minute]) -> set[int]:
    """Move each time of a second pass an hour on. Returns the indexes of those that stay in doubt.

    The rows may run backwards, and their days may come in any order.
    """
    if Repeated not in set(map(type, times)):
        return set()
    moves = Counter(
        b > a for a, b in pairwise(times) if a != b and {type(a), type(b)} != {Repeated}
    )
    rising = moves[True] >= moves[False]
    order = list(range(len(times)))[:: 1 if rising else -1]
    rows = [times[index] for index in order]
    is_orderly = 3 * moves[not rising] <= moves[rising]

    def hour_of(at: int) -> int | None:
        return rows[at] // HOUR if type(rows[at]) is Repeated else None

    runs = [(hour, list(run)) for hour, run in groupby(range(len(rows)), hour_of) if hour]
    runs_of = Counter(hour for hour, _ in runs)
    unknown: set[int] = set()
    for hour, run in runs:
        # In shuffled rows, the order that an hour's scattered pieces seem to have is chance.
        second = _second_pass(rows, run, rising) if is_orderly or runs_of[hour] == 1 else None
        if second is None:
            unknown.update(order[at] for at in run)
        for at in second or []:
            times[order[at]] += HOUR
    return unknown


def _second_pass(rows: list[Minute], run: list[int], rising: bool) -> list[int] | None:
    """Which of some consecutive rows of the hour are its second pass, if their order tells."""
    times = [rows[at] for at in run]
    turns = [at for at in range(1, len(run)) if times[at] <= times[at - 1]]
    if len(turns) == 1:
        return run[turns[0] :]
    if turns:
        # A spreadsheet's sort keeps equal times in their order.
        is_sorted = rising and times == sorted(times) and set(Counter(times).values()) == {2}
        return run[1::2] if is_sorted else None
    # One pass alone is known by its side: where earlier rows lead in, or later ones lead out.
    leads_in = run[0] > 0 and rows[run[0] - 1] < times[0]
    leads_out = run[-1] + 1 < len(rows) and rows[run[-1] + 1] > times[-1]
    if leads_in == leads_out:
        return None
    return run if leads_out else []
