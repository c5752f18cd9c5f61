"""How long to wait before trying again."""

from datetime import datetime, timedelta

from collector.enedis.settings import REPEAT_AFTER, EnedisSettings

_LONGEST_AFTER_A_REFUSAL = timedelta(hours=2)
_LAST_CHANCE = timedelta(hours=23)
"""After an accepted request: the next file still reaches back to where that one's ended."""


def growing(first: timedelta, failures: int, longest: timedelta) -> timedelta:
    """`first` where nothing failed before, and four times longer with each earlier failure."""
    factor: int = 4 ** min(failures, 10)
    return min(min(first, longest) * factor, longest)


def after_failure(settings: EnedisSettings, failures: int) -> timedelta:
    """Enedis did not take the request, through no fault of the meter's."""
    longest = min(settings.request_every, REPEAT_AFTER)
    return growing(4 * settings.call_interval, failures, longest)


def briefly(settings: EnedisSettings, failures: int) -> timedelta:
    """For a request that never left, and for the pause of every meter after a 429."""
    return min(after_failure(settings, failures), 30 * settings.call_interval)


def after_refusal(settings: EnedisSettings, refusals: int) -> timedelta:
    """Enedis refused the meter. That may be a stray error, or may last for months."""
    first = min(settings.request_every, REPEAT_AFTER) / 15
    return growing(first, refusals, _LONGEST_AFTER_A_REFUSAL)


def before_loss(now: datetime, wait: timedelta, last_accepted: datetime | None) -> datetime:
    """The end of a wait, brought forward if values would expire during it."""
    last_chance = last_accepted + _LAST_CHANCE if last_accepted else now
    return last_chance if now < last_chance < now + wait else now + wait
