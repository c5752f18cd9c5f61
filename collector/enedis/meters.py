"""A meter as the settings declare it: who consents, and what is asked of it."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, StrictBool, model_validator

from collector.config.fields import Section, Text
from collector.model.errors import quoted
from collector.model.values import Product

MeterDirection = Literal["consumption", "production"]
DataKind = Literal["load_curve", "index", "tariff"]

_DIRECTIONS: tuple[MeterDirection, ...] = ("consumption", "production")
_ACTIVE_POWER = {"consumption": Product.ACTIVE_WITHDRAWN, "production": Product.ACTIVE_INJECTED}


def _check_prm(text: str) -> str:
    prm = "".join(text.split())
    if not re.fullmatch(r"[0-9]{14}", prm):
        raise ValueError(f"is {quoted(text)}, but a PRM is 14 digits")
    return prm


class Person(Section):
    surname: Text
    first_name: Text = ""


class Holder(Section):
    """A legal declaration that a contract's holder consents, so no consent has a default."""

    name: Text = ""
    """That of a company."""
    person: Person | None = None
    consumption: StrictBool
    production: StrictBool

    @model_validator(mode="after")
    def _check_identity(self) -> Self:
        if bool(self.name) == bool(self.person):
            raise ValueError("needs either a company's name, or person = { surname, first_name }")
        return self

    @property
    def full_name(self) -> str:
        return (
            f"{self.person.first_name} {self.person.surname}".strip() if self.person else self.name
        )


class Meter(Section):
    prm: Annotated[str, AfterValidator(_check_prm)]
    holders: tuple[Holder, ...]
    data: tuple[DataKind, ...] = ("load_curve", "index")
    directions: tuple[MeterDirection, ...] | None = None

    @model_validator(mode="after")
    def _check_consent(self) -> Self:
        if not 1 <= len(self.holders) <= 2:
            raise ValueError("must have one or two holders: for consumption and for production")
        if not self.data:
            raise ValueError('asks for no data: add "load_curve", "index" or "tariff"')
        if not self._consented:
            raise ValueError("has no holder who consents to consumption or to production")
        if not self.asked:
            raise ValueError("has no directions: name one, or leave the key out")
        for direction in self.asked:
            if direction not in self._consented:
                raise ValueError(
                    f"asks for {direction}, to which no holder consents: "
                    "take it out of directions, or obtain and declare that consent"
                )
        if "tariff" in self.data and "consumption" not in self.asked:
            raise ValueError('asks for "tariff", which needs consumption and a consent to it')
        return self

    @property
    def asked(self) -> tuple[MeterDirection, ...]:
        return self._consented if self.directions is None else self.directions

    @property
    def curves(self) -> list[Product]:
        """The active power that its requests should bring."""
        return [_ACTIVE_POWER[way] for way in self.asked if "load_curve" in self.data]

    @property
    def _consented(self) -> tuple[MeterDirection, ...]:
        return tuple(way for way in _DIRECTIONS if any(getattr(h, way) for h in self.holders))
