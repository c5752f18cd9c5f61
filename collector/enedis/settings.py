"""The settings of an Enedis source."""

import re
from collections import Counter
from datetime import timedelta
from pathlib import Path
from typing import Annotated, ClassVar, Literal, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    SecretStr,
    StrictBool,
    ValidationInfo,
    WrapValidator,
    model_validator,
)

from collector.config.fields import (
    Duration,
    LocalPath,
    NotMistaken,
    Secret,
    Section,
    Text,
    Url,
    at_least,
    is_loopback,
)
from collector.config.source import ApiSettings
from collector.enedis.formats.settings import IfjMapping, Keys, Stamp
from collector.enedis.inbox.address import HostKey, SftpAddress, parse_inbox
from collector.model.errors import quoted
from collector.model.values import Product

Direction = Literal["consumption", "production"]

REPEAT_AFTER = timedelta(minutes=30)
"""Enedis refuses a request that is identical to one it took less than this long ago."""

_DIRECTIONS: tuple[Direction, ...] = ("consumption", "production")
_ACTIVE_POWER = {"consumption": Product.ACTIVE_WITHDRAWN, "production": Product.ACTIVE_INJECTED}
_FOR_REQUESTS = ("client_id", "client_secret", "redirect_uri", "contact_channel")


def _check_prm(text: str) -> str:
    prm = "".join(text.split())
    if not re.fullmatch(r"[0-9]{14}", prm):
        raise ValueError(f"is {quoted(text)}, but a PRM is 14 digits")
    return prm


def _read_inbox(text: object, _: object, info: ValidationInfo) -> Path | SftpAddress:
    return parse_inbox(text, (info.context or {}).get("folder", Path.cwd()))


class Holder(Section):
    """A legal declaration that a contract's holder consents, so nothing here has a default."""

    name: Text
    consumption: StrictBool
    production: StrictBool


class Meter(Section):
    prm: Annotated[str, AfterValidator(_check_prm)]
    holders: tuple[Holder, ...]
    data: tuple[Literal["load_curve", "index", "tariff"], ...] = ("load_curve", "index")
    directions: tuple[Direction, ...] | None = None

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
    def asked(self) -> tuple[Direction, ...]:
        return self._consented if self.directions is None else self.directions

    @property
    def curves(self) -> list[Product]:
        """The active power that its requests should bring."""
        return [_ACTIVE_POWER[way] for way in self.asked if "load_curve" in self.data]

    @property
    def _consented(self) -> tuple[Direction, ...]:
        return tuple(way for way in _DIRECTIONS if any(getattr(h, way) for h in self.holders))


class EnedisSettings(ApiSettings):
    secrets: ClassVar[tuple[str, ...]] = (
        *ApiSettings.secrets,
        "keys",
        "sftp_password",
        "sftp_key",
        "sftp_key_password",
    )

    kind: Literal["enedis"]
    url: Url = "https://gw.prd.api.enedis.fr"
    # A source that only reads its inbox needs none of these four.
    client_id: Text = ""
    client_secret: Secret = SecretStr("")
    redirect_uri: Url = ""
    contact_channel: Text = ""
    meters: tuple[Meter, ...] = ()
    call_interval: Annotated[Duration, at_least("100ms")] = timedelta(seconds=2)
    request_every: Annotated[Duration, at_least("100ms")] = timedelta(minutes=31)
    overdue_after: Annotated[Duration, at_least("100ms")] = timedelta(hours=1)

    inbox: Annotated[Path | SftpAddress, WrapValidator(_read_inbox)] | None = None
    poll_every: Annotated[Duration, at_least("100ms")] = timedelta(seconds=30)
    ignore: tuple[Text, ...] = ()
    sftp_password: Secret | None = None
    sftp_key: Annotated[SecretStr, NotMistaken] | None = None
    sftp_key_password: Secret | None = None
    host_key: HostKey | None = None
    known_hosts: LocalPath | None = None

    keys: Keys = Field(default=(), max_length=100)
    stamp: Stamp | None = None
    ifj: Annotated[IfjMapping | None, BeforeValidator(lambda t: None if t == {} else t)] = None

    @model_validator(mode="after")
    def _check_requests(self) -> Self:
        if self.meters and self.lacking:
            raise ValueError(f"has meters, so it also needs {', '.join(self.lacking)}")
        for prm, count in Counter(meter.prm for meter in self.meters).items():
            if count > 1:
                raise ValueError(f"lists the meter {prm} twice: keep one")
        if self.request_every < REPEAT_AFTER and not is_loopback(urlsplit(self.url).hostname or ""):
            raise ValueError('has a request_every under "30m": Enedis refuses a repeat that soon')
        return self

    @model_validator(mode="after")
    def _check_sftp(self) -> Self:
        if isinstance(self.inbox, SftpAddress) and not (self.sftp_password or self.sftp_key):
            raise ValueError("has an SFTP inbox, so it also needs sftp_key_file or sftp_password")
        return self

    @property
    def lacking(self) -> list[str]:
        """The settings that a login and a request need, and that are not set."""
        return [key for key in _FOR_REQUESTS if not getattr(self, key)]

    @property
    def load_ratio(self) -> float:
        return len(self.meters) * self.call_interval / self.request_every

    def warnings(self) -> list[str]:
        found = []
        if self.meters and not self.inbox:
            found.append("inbox: there is none, so the files that Enedis sends are not read.")
        if self.meters and self.request_every > timedelta(hours=23):
            found.append("request_every: a file holds 24 hours, so values will be lost.")
        if self.load_ratio > 1:
            found.append("meters: one call_interval each takes longer than request_every.")
        asked = {product for meter in self.meters for product in meter.curves}
        for product in sorted(asked - self.ifj.curves.keys()) if self.ifj else ():
            found.append(
                f"ifj.curves: {product} is asked for and not mapped, so net energy counts it as 0."
            )
        return found
