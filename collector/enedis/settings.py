"""The settings of an Enedis source."""

import re
from collections import Counter
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    SecretStr,
    ValidationInfo,
    WrapValidator,
    model_validator,
)

from collector.config.fields import (
    Duration,
    LocalPath,
    NotMistaken,
    Secret,
    Text,
    Url,
    at_least,
    is_loopback,
)
from collector.config.source import SIMULATED_ACCOUNT, EndpointSettings
from collector.enedis.formats.settings import IfjMapping, Keys, Stamp
from collector.enedis.inbox.address import HostKey, SftpAddress, parse_inbox
from collector.enedis.meters import Meter

REPEAT_AFTER = timedelta(minutes=30)
"""Enedis refuses a request that is identical to one it took less than this long ago."""

_FOR_LOGIN = ("client_id", "client_secret", "redirect_uri")
_SGE_LOGIN = r"[0-9A-Za-z][-.\w]{0,255}@[0-9A-Za-z][-.\w]{1,255}\.[A-Za-z]{2,63}"
_SGE_CONTRACT_LENGTH = 15
_SGE_NAME_LENGTH = 255
_VERSION = r"[0-9]{1,2}\.[0-9]{1,2}"


def _read_inbox(text: object, _: object, info: ValidationInfo) -> Path | SftpAddress:
    return parse_inbox(text, (info.context or {}).get("folder", Path.cwd()))


def _add_meters_file(meters: tuple[Meter, ...], info: ValidationInfo) -> tuple[Meter, ...]:
    if (path := info.data.get("meters_file")) is None:
        return meters
    from collector.enedis import meters_file

    return meters_file.merge(path, meters)


def _check_sge_login(login: str) -> str:
    if not re.fullmatch(_SGE_LOGIN, login, re.ASCII):
        raise ValueError("must be the e-mail address of an SGE account, such as name@example.org")
    return login


def _check_version(version: str) -> str:
    if not re.fullmatch(_VERSION, version):
        raise ValueError('must be a version of the service, such as "1.0"')
    return version


def _check_contract(contract: str) -> str:
    if len(contract) > _SGE_CONTRACT_LENGTH:
        raise ValueError(
            f"is too long: SGE's contract ids have {_SGE_CONTRACT_LENGTH} characters at most"
        )
    return contract


class EnedisSettings(EndpointSettings):
    """What both ways of ordering share: the meters, the inbox, and how to read its files."""

    secrets: ClassVar[tuple[str, ...]] = (
        *EndpointSettings.secrets,
        "keys",
        "sftp_password",
        "sftp_key",
        "sftp_key_password",
    )
    channel: ClassVar[str]
    """What decides where Enedis sends the files, in words."""

    meters_file: LocalPath | None = None
    meters: Annotated[tuple[Meter, ...], AfterValidator(_add_meters_file)] = Field(
        default=(), validate_default=True
    )
    call_interval: Annotated[Duration, at_least("100ms")] = timedelta(seconds=2)
    request_every: Annotated[Duration, at_least("100ms")] = timedelta(minutes=31)
    overdue_after: Annotated[Duration, at_least("100ms")] = timedelta(hours=1)

    inbox: Annotated[Path | SftpAddress, WrapValidator(_read_inbox)] | None = None
    poll_every: Annotated[Duration, at_least("100ms")] = timedelta(seconds=30)
    remove_after: Duration | None = None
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
        is_simulated = is_loopback(urlsplit(self.order_url).hostname or "")
        if self.request_every < REPEAT_AFTER and not is_simulated:
            raise ValueError('has a request_every under "30m": Enedis refuses a repeat that soon')
        return self

    @model_validator(mode="after")
    def _check_sftp(self) -> Self:
        if isinstance(self.inbox, SftpAddress) and not (self.sftp_password or self.sftp_key):
            raise ValueError("has an SFTP inbox, so it also needs sftp_key_file or sftp_password")
        return self

    @property
    def order_url(self) -> str:
        return self.url

    @property
    def lacking(self) -> list[str]:
        """The settings that a request needs and that are not set. An inbox alone needs none."""
        return []

    @property
    def load_ratio(self) -> float:
        return len(self.meters) * self.call_interval / self.request_every

    def warnings(self) -> list[str]:
        found = []
        if self.meters_file and not self.meters:
            found.append("meters_file: it lists no meter, so nothing is asked for.")
        if self.remove_after is not None and not self.inbox:
            found.append("remove_after: there is no inbox to remove files from.")
        if self.meters and not self.inbox:
            found.append("inbox: there is none, so the files that Enedis sends are not read.")
        if self.meters and self.request_every > timedelta(hours=23):
            found.append("request_every: a file holds 24 hours, so values will be lost.")
        if self.load_ratio > 1:
            found.append("meters: one call_interval each takes longer than request_every.")
        asked = {product for meter in self.meters for product in meter.curves}
        for product in sorted(asked - self.ifj.curves.keys()) if self.ifj else ():
            found.append(
                f"ifj.curves: {product} is asked for and not mapped, "
                f"so the net energy of those meters is NULL."
            )
        kinds = {kind for meter in self.meters for kind in meter.data}
        for kind, key in (("index", "indexes"), ("tariff", "tariff")):
            if self.ifj and kind in kinds and not getattr(self.ifj, key):
                found.append(
                    f'ifj.{key}: "{kind}" is asked for and not mapped, so it is not loaded.'
                )
        return found


class EnedisApiSettings(EnedisSettings):
    """Orders through Infra-J's REST API, with an OAuth2 token."""

    secrets: ClassVar[tuple[str, ...]] = (*EnedisSettings.secrets, "client_secret")
    channel: ClassVar[str] = "contact_channel"

    kind: Literal["enedis"]
    url: Url = "https://gw.prd.api.enedis.fr"
    token_url: Url | None = None
    request_url: Url | None = None
    grant: Literal["authorization_code", "client_credentials"] = "authorization_code"
    client_id: Text = ""
    client_secret: Secret = SecretStr("")
    redirect_uri: Url = ""
    contact_channel: Text = ""

    @model_validator(mode="after")
    def _check_holders(self) -> Self:
        for meter in self.meters:
            if any(holder.person for holder in meter.holders):
                raise ValueError(
                    f"declares a private person for {meter.prm}, which only an enedis-sge source "
                    "can: give the holder a name"
                )
        return self

    @property
    def account(self) -> str:
        return self.client_id

    @property
    def needs_login(self) -> bool:
        return self.grant == "authorization_code"

    @property
    def order_url(self) -> str:
        return self.request_url or self.under_url("daily_metering_data_request")

    @property
    def lacking(self) -> list[str]:
        needed = _FOR_LOGIN if self.needs_login else ("client_id", "client_secret")
        return [key for key in (*needed, "contact_channel") if not getattr(self, key)]

    def under_url(self, path: str) -> str:
        """Where the guide puts an endpoint."""
        return f"{self.origin}{urlsplit(self.url).path.rstrip('/')}/v1/{path}"


class SgeSettings(EnedisSettings):
    """Orders through SGE's SOAP service, with a client certificate."""

    channel: ClassVar[str] = "the channel of the SGE contract"

    kind: Literal["enedis-sge"]
    url: Url = "https://sge-ws.enedis.fr/CommandeTransmissionDonneesInfraJ/v1.0"
    version: Annotated[Text, AfterValidator(_check_version)] = "1.0"
    login: Annotated[Text, AfterValidator(_check_sge_login)] = ""
    contract: Annotated[Text, AfterValidator(_check_contract)] = ""

    @model_validator(mode="before")
    @classmethod
    def _follow_version(cls, table: Any) -> Any:
        if isinstance(table, dict) and re.fullmatch(_VERSION, str(table.get("version"))):
            default = cls.model_fields["url"].default
            return {"url": default.replace("/v1.0", f"/v{table['version']}")} | table
        return table

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        for meter in self.meters:
            if any(len(holder.full_name) > _SGE_NAME_LENGTH for holder in meter.holders):
                raise ValueError(
                    f"names a holder of {meter.prm} in more than {_SGE_NAME_LENGTH} characters, "
                    "which SGE refuses: shorten the name"
                )
        return self

    @property
    def account(self) -> str:
        return self.contract

    @property
    def is_simulated(self) -> bool:
        return self.login.startswith(SIMULATED_ACCOUNT)

    @property
    def lacking(self) -> list[str]:
        has_tls = urlsplit(self.url).scheme == "https"
        needed = ("login", "contract", "cert_file") if has_tls else ("login", "contract")
        return [key for key in needed if not getattr(self, key)]


KINDS: dict[str, type[EnedisSettings]] = {"enedis": EnedisApiSettings, "enedis-sge": SgeSettings}
