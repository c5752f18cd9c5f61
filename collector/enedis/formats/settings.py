"""The settings that say how to open and read Enedis's files."""

import re
from typing import Annotated, Self

import jmespath
from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, model_validator

from collector.config.fields import NotMistaken, Section
from collector.model.errors import one_line
from collector.model.originals import Stamp
from collector.model.values import Product

__all__ = ["IfjMapping", "Keys", "Stamp"]

_KEY = re.compile(r"[0-9a-f]{64}|[0-9a-f]{32}(?:[0-9a-f]{32})?:[0-9a-f]{32}", re.IGNORECASE)


def _split_keys(keys: object) -> object:
    """A file or a variable holds one key a line, or several with commas between."""
    if isinstance(keys, str):
        return re.sub(r"#.*", "", keys).replace(",", " ").split()
    return keys


def _check_key(key: SecretStr) -> SecretStr:
    text = "".join(key.get_secret_value().split())
    if not _KEY.fullmatch(text):
        raise ValueError(
            f"is not a key (it has {len(text)} characters): write 64 hex digits, "
            'or "key:iv" with 32 each for an older channel'
        )
    return SecretStr(text)


Keys = Annotated[
    tuple[Annotated[SecretStr, AfterValidator(_check_key)], ...],
    BeforeValidator(_split_keys),
    NotMistaken,
]


def _check_path(expression: str) -> str:
    try:
        jmespath.compile(expression)
    except (ValueError, RecursionError) as error:
        why = one_line(str(error).partition("\n")[0].partition(", for expression")[0], 120)
        raise ValueError(f"is not JMESPath: {why.rstrip(':')}") from None
    return expression


def _check_step(step: object) -> object:
    if type(step) is int and step > 0 and step % 60 == 0 and 3600 % step == 0:
        return step
    if isinstance(step, str):
        return _check_path(step)
    raise ValueError("must be a JMESPath in quotes, or a number of seconds such as 300 or 600")


JmesPath = Annotated[str, AfterValidator(_check_path)]


class IfjMapping(Section):
    """Where things are in an IFJ document, whose measures Enedis does not name in public."""

    status: JmesPath | None = None
    point: JmesPath | None = None
    """By default, the PRM that the XML form states, or else the one in the file's name."""
    step_seconds: Annotated[int | str, BeforeValidator(_check_step)] | None = None
    """By default, what the times show."""
    stamp: Stamp | None = None
    curves: dict[Product, JmesPath] = Field(default_factory=dict)
    indexes: JmesPath | None = None
    tariff: JmesPath | None = None
    read_at: JmesPath | None = None
    """The time of the indexes and tariff parameters whose rows have none."""

    @model_validator(mode="after")
    def _check_whole(self) -> Self:
        if not (self.curves or self.indexes or self.tariff):
            raise ValueError("maps nothing: add curves, indexes or tariff")
        if self.curves and not self.stamp:
            raise ValueError(
                'has curves, so it also needs stamp: "start" or "end", the end of its step '
                "that a time marks"
            )
        return self
