"""The [points] and [portfolios] tables: what users call their points, and how they group them."""

import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, date, datetime
from decimal import Decimal
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Self, get_args

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from collector.config.fields import PointCode, Section, Text
from collector.model.indexes import Direction
from collector.model.limits import MAGNITUDE
from collector.model.time import parse_moment

_EARLIEST = datetime.min.replace(tzinfo=UTC)
_LATEST = datetime.max.replace(tzinfo=UTC)
_LARGEST_COEFFICIENT = 1e6
_MOST_MEMBERSHIPS = 200_000

END_ONE = "end one membership with `to` where the next has its `from`"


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


def check_max_power(given: object) -> float:
    if isinstance(given, bool) or not isinstance(given, int | float) or not 0 < given <= MAGNITUDE:
        raise ValueError("must be a number of kW above 0, without quotes")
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
    max_power: Annotated[float, BeforeValidator(check_max_power)] | None = None
    attributes: dict[Text, Name] = Field(default_factory=dict)


class Member(Section):
    point: PointCode | None = None
    portfolio: Text | None = None
    direction: Direction | None = None
    coefficient: Annotated[float, BeforeValidator(check_coefficient)] = 1.0
    since: Moment | None = Field(None, alias="from")
    until: Moment | None = Field(None, alias="to")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.point is None) == (self.portfolio is None):
            raise ValueError("must name either a point or a portfolio")
        if self.since and self.until and self.since >= self.until:
            raise ValueError("must have its `to` after its `from`: `to` is not itself included")
        return self

    def __str__(self) -> str:
        return self.point or f"the portfolio {self.portfolio!r}"


class Portfolio(Section):
    members: tuple[Member, ...]

    @model_validator(mode="after")
    def _check_overlaps(self) -> Self:
        for place, _ in overlaps(self.members):
            raise ValueError(f"would count {self.members[place]} twice: {END_ONE}")
        return self


def overlaps(members: Sequence[Member]) -> Iterator[tuple[int, int]]:
    """The places of two memberships, wherever they would count the same thing at the same time."""
    ending_last: dict[object, tuple[datetime, int]] = {}
    for place, member in sorted(enumerate(members), key=lambda pair: pair[1].since or _EARLIEST):
        others = set()
        for direction in [member.direction] if member.direction else get_args(Direction):
            key = member.point, member.portfolio, direction
            end, other = ending_last.get(key, (_EARLIEST, place))
            others |= {other} if end > (member.since or _EARLIEST) else set()
            ending_last[key] = max((end, other), (member.until or _LATEST, place))
        yield from ((other, place) for other in sorted(others)[:1])


def flatten(portfolios: Mapping[str, Portfolio]) -> dict[str, list[Member]]:
    """Each portfolio's points. One that an included portfolio brings has that one as `portfolio`.

    Raises ValueError.
    """
    includes = {
        name: [member.portfolio for member in portfolio.members if member.portfolio]
        for name, portfolio in portfolios.items()
    }
    for name, included in includes.items():
        for unknown in (other for other in included if other not in portfolios):
            raise ValueError(f"the portfolio {name!r} includes {unknown!r}, which does not exist")
    try:
        order = list(TopologicalSorter(includes).static_order())
    except CycleError as error:
        circle = " includes ".join(map(repr, reversed(error.args[1])))
        raise ValueError(f"portfolios go round in a circle: {circle}") from None
    flat: dict[str, list[Member]] = {}
    room = _MOST_MEMBERSHIPS
    for name in order:
        flat[name] = []
        for member in portfolios[name].members:
            inner = flat[member.portfolio] if member.portfolio else [member]
            if (room := room - len(inner)) < 0:
                raise ValueError(
                    f"portfolios hold more than {_MOST_MEMBERSHIPS:,} memberships, nested ones "
                    "included"
                )
            found = (_through(member, each) for each in inner) if member.portfolio else inner
            flat[name] += filter(None, found)
    return flat


def _through(outer: Member, inner: Member) -> Member | None:
    since = max(filter(None, [outer.since, inner.since]), default=None)
    until = min(filter(None, [outer.until, inner.until]), default=None)
    directions = {outer.direction, inner.direction} - {None}
    if len(directions) > 1 or (since and until and since >= until):
        return None
    # In binary, 0.1 × 0.3 is not 0.03.
    coefficient = float(Decimal(repr(outer.coefficient)) * Decimal(repr(inner.coefficient)))
    where = {"portfolio": outer.portfolio, "direction": outer.direction or inner.direction}
    return inner.model_copy(
        update=where | {"coefficient": coefficient, "since": since, "until": until}
    )


def counted_twice(portfolios: Mapping[str, Portfolio]) -> Iterator[str]:
    """A sentence for each portfolio that reaches a point by two ways at once."""
    for name, members in flatten(portfolios).items():
        bare = [member.model_copy(update={"portfolio": None}) for member in members]
        if twice := sorted({str(bare[place]) for place, _ in overlaps(bare)}):
            more = f" and {len(twice) - 5:,} more" if twice[5:] else ""
            yield (
                f"portfolios.{name}: it reaches {', '.join(twice[:5])}{more} by two ways, "
                "and counts both."
            )
