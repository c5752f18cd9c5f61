"""The [points] and [portfolios] tables: what users call their points, and how they group them."""

import unicodedata
from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from collector.config.fields import PointCode, Section
from collector.model.time import parse_moment

_EARLIEST = datetime.min.replace(tzinfo=UTC)
_LATEST = datetime.max.replace(tzinfo=UTC)
_LARGEST_COEFFICIENT = 1e6


def _parse_moment(given: object) -> datetime:
    """A TOML date or time, in quotes or not."""
    return check_whole_minute(parse_moment(str(given) if isinstance(given, str | date) else ""))


def check_whole_minute(moment: datetime) -> datetime:
    if moment.second or moment.microsecond:
        raise ValueError("must be a whole minute")
    return moment


def check_coefficient(given: object) -> float:
    if isinstance(given, bool) or not isinstance(given, int | float):
        raise ValueError("must be a number without quotes, such as 0.5")
    if not abs(given) <= _LARGEST_COEFFICIENT:
        raise ValueError(f"must lie within ±{_LARGEST_COEFFICIENT:,.0f}")
    return given


def check_name(text: str) -> str | None:
    """Names are prose: French ones hold no-break spaces, which other settings may not."""
    if any(unicodedata.category(character) in ("Cc", "Zl", "Zp") for character in text.strip()):
        raise ValueError("holds a line break or another control character")
    return text.strip() or None


Name = Annotated[str, AfterValidator(check_name)]
Moment = Annotated[datetime, BeforeValidator(_parse_moment)]


class PointLabel(Section):
    name: Name | None = None
    site: Name | None = None
    inverted: bool = False


class Member(Section):
    point: PointCode
    coefficient: Annotated[float, BeforeValidator(check_coefficient)] = 1.0
    since: Moment | None = Field(None, alias="from")
    until: Moment | None = Field(None, alias="to")

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.since and self.until and self.since >= self.until:
            raise ValueError("must have its `to` after its `from`: `to` is not itself included")
        return self


class Portfolio(Section):
    members: tuple[Member, ...]

    @model_validator(mode="after")
    def _check_overlaps(self) -> Self:
        for place, _ in overlaps(self.members):
            raise ValueError(
                f"would count {self.members[place].point} twice: end one membership with `to` "
                "where the next has its `from`"
            )
        return self


def overlaps(members: Sequence[Member]) -> Iterator[tuple[int, int]]:
    """The places of two memberships, wherever they would count one point at the same time."""
    ending_last: dict[str, tuple[datetime, int]] = {}
    for place, member in sorted(enumerate(members), key=lambda pair: pair[1].since or _EARLIEST):
        end, other = ending_last.get(member.point, (_EARLIEST, place))
        if end > (member.since or _EARLIEST):
            yield other, place
        ending_last[member.point] = max((end, other), (member.until or _LATEST, place))
