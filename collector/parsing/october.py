"""The hour that Paris repeats in October. With no offset, only row order tells its two passes."""

from collections import Counter, defaultdict
from datetime import UTC, datetime, timedelta
from itertools import groupby, pairwise

from collector.model.batch import Batch
from collector.model.indexes import Index
from collector.model.time import HOUR, Minute

UNKNOWN_PASS = "October's clock change repeats this hour, and the rows' order does not say which"

_HOUR = timedelta(hours=1)
_DELIVERY = timedelta(minutes=30)
"""A file that holds a meter's present reading comes within this time."""


class RepeatedMoment(datetime):
    """The time of a reading in that hour, taken as its first pass until `place_readings`."""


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


def place_readings(batch: Batch) -> bool:
    """Date a batch's indexes of that hour, and reject those that cannot be told apart.

    Says whether a register's only reading of the hour was taken for the first pass. To reject it
    would lose that day for every meter that is read at that time each night.
    """
    alike = defaultdict(list)
    for place, index in enumerate(batch.indexes):
        if isinstance(index.read_at, RepeatedMoment):
            alike[index.register, index.read_at.date()].append(place)
    if not alike:
        return False
    sure = [i.read_at for i in batch.indexes if not isinstance(i.read_at, RepeatedMoment)]
    is_backwards = bool(sure) and sure[0] > sure[-1]
    is_assumed, rejected = False, set()
    for places in alike.values():
        if is_backwards:
            places.reverse()
        readings = [batch.indexes[place] for place in places]
        if len(readings) == 1:
            age = batch.now - readings[0].read_at - _HOUR
            second: set[int] | None = {0} if timedelta(0) <= age < _DELIVERY else set()
            is_assumed = is_assumed or age >= _DELIVERY
        else:
            second = _second_readings(readings)
        for number, (place, index) in enumerate(zip(places, readings, strict=True)):
            if second is None:
                rejected.add(place)
                batch.reject(f"an index of {index.register.point}: {UNKNOWN_PASS}")
            else:
                plain = datetime.fromtimestamp(index.read_at.timestamp(), UTC)
                batch.indexes[place] = index._replace(read_at=plain + _HOUR * (number in second))
    batch.indexes = [index for place, index in enumerate(batch.indexes) if place not in rejected]
    return is_assumed


def _second_readings(readings: list[Index]) -> set[int] | None:
    """Which of one register's readings follow the point at which the clock goes back."""
    order = list(range(len(readings)))
    if readings[0].register.quantity.only_rises:
        order.sort(key=lambda number: readings[number].value)
    times = [readings[number].read_at for number in order]
    turns = [at for at in range(1, len(times)) if times[at] <= times[at - 1]]
    return set(order[turns[0] :]) if len(turns) == 1 else None
