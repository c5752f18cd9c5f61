"""The whole settings file."""

import os
import re
from datetime import timedelta
from pathlib import Path
from typing import Annotated, ClassVar, Literal, NamedTuple, Self, TypeVar

from psycopg import ProgrammingError
from psycopg.conninfo import conninfo_to_dict
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PrivateAttr,
    SecretStr,
    ValidationInfo,
    model_validator,
)

from collector.config.fields import (
    Duration,
    LocalPath,
    Mistake,
    PointCode,
    Secret,
    Section,
    Text,
    at_least,
)
from collector.config.labels import PointLabel, Portfolio, counted_twice
from collector.config.origin import Origin
from collector.config.source import Kinds, SourceSettings
from collector.model.originals import IMPORT, OVERRIDE

S = TypeVar("S", bound=SourceSettings)


def _check_database_url(url: SecretStr) -> SecretStr:
    # libpq's own errors quote the URL, password and all.
    text = re.sub(r"^postgresql\+\w+:", "postgresql:", url.get_secret_value())
    try:
        parts = conninfo_to_dict(text)
    except ProgrammingError:
        parts = {}
    stray = "@" in f"{parts.get('host')}{parts.get('dbname')}"
    if not parts or stray or not re.fullmatch(r"[\d,]*", str(parts.get("port", ""))):
        raise ValueError(
            "is not a libpq URL such as postgresql://user@host/database. "
            "A password that holds @, / or % is best given in database.password"
        )
    return SecretStr(text)


DatabaseUrl = Annotated[Secret, AfterValidator(_check_database_url)]


def _holds_password(url: object) -> bool:
    return bool(re.search(r"://[^/@]*:[^/]*@|password\s*=", str(url)))


class DatabaseSettings(Section):
    secrets: ClassVar[tuple[str, ...]] = ("url", "direct_url", "password")
    always_needs_secrets: ClassVar[bool] = True

    url: DatabaseUrl | None = None
    direct_url: DatabaseUrl | None = None
    password: Secret | None = None
    migrate: bool = True

    @classmethod
    def is_confidential(cls, name: str, value: object) -> bool:
        needs_hiding = name == "password" or _holds_password(value)
        return needs_hiding and super().is_confidential(name, value)

    @model_validator(mode="after")
    def _check_urls(self) -> Self:
        if self.direct_url and not self.url:
            raise ValueError("has direct_url without url: add the pooler's address")
        return self

    def direct(self) -> Self:
        """With `direct_url` in the place of `url`. It takes `password` unless it has its own."""
        if not self.direct_url:
            return self
        password = None if _holds_password(self.direct_url.get_secret_value()) else self.password
        return self.model_copy(update={"url": self.direct_url, "password": password})


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def _parse_address(text: object) -> Address:
    found = re.fullmatch(r"\[?([\w.:-]*?)\]?:([0-9]{1,5})", str(text).strip(), re.ASCII)
    if not found or int(found[2]) > 65535:
        raise ValueError('must be an address and a port, such as "127.0.0.1:9464"')
    return Address(found[1] or "0.0.0.0", int(found[2]))


class HttpSettings(Section):
    secrets: ClassVar[tuple[str, ...]] = ("password",)

    listen: Annotated[Address, BeforeValidator(_parse_address)] = Address("127.0.0.1", 9464)
    password: Secret | None = None
    cert_file: LocalPath | None = None
    key_file: LocalPath | None = None

    @model_validator(mode="after")
    def _check_certificate(self) -> Self:
        if self.key_file and not self.cert_file:
            raise ValueError("has key_file without cert_file: add the server's certificate")
        return self


class StorageSettings(Section):
    compact_after: Duration = timedelta(days=2)
    archive_for: Duration = timedelta(days=14)
    keep_for: Annotated[Duration, at_least("1d")] | None = None


def _default_state_dir() -> Path:
    if systemd := os.environ.get("STATE_DIRECTORY"):
        return Path(systemd.split(":")[0])
    # Path.home() raises for a user with no home, as in a container that never needs this folder.
    home = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")  # noqa: PTH111
    return Path(home, "collector")


def _check_name(name: str) -> str:
    if name in (IMPORT, OVERRIDE):
        raise ValueError(f"is the source of what `collector {name}` stores: choose another name")
    return name


def _read_source(table: object, info: ValidationInfo) -> object:
    """A source's `kind` says which settings it has."""
    if not isinstance(table, dict):
        return table
    kinds: Kinds = (info.context or {})["kinds"]
    if (settings := kinds.get(str(table.get("kind")))) is None:
        *others, last = (f'"{kind}"' for kind in kinds)
        missing = "" if "kind" in table else "is missing: it "
        return Mistake(f"{missing}must be {', '.join(others)} or {last}", ".kind")
    return settings.model_validate(table, context=info.context)


SourceName = Annotated[Text, AfterValidator(_check_name)]
LogLevel = Annotated[
    Literal["debug", "info", "warning", "error"], BeforeValidator(lambda text: str(text).lower())
]
Source = Annotated[SourceSettings, BeforeValidator(_read_source)]


class Settings(Section):
    state_dir: LocalPath = Field(default_factory=_default_state_dir)
    log_level: LogLevel = "info"
    database: DatabaseSettings = DatabaseSettings()
    http: HttpSettings = HttpSettings()
    storage: StorageSettings = StorageSettings()
    sources: dict[SourceName, Source] = Field(default_factory=dict)
    points_file: LocalPath | None = None
    points: dict[PointCode, PointLabel] | None = None
    portfolios: dict[Text, Portfolio] | None = None
    _origin: Origin = PrivateAttr(default_factory=Origin)

    @model_validator(mode="after")
    def _keep_origin(self, info: ValidationInfo) -> Self:
        self._origin = (info.context or {}).get("origin", self._origin)
        return self

    @property
    def origin(self) -> Origin:
        return self._origin

    @model_validator(mode="after")
    def _relate_sources(self) -> Self:
        for name, source in self.sources.items():
            try:
                self.sources[name] = source.among(name, self.sources)
            except ValueError as error:
                raise ValueError(f"sources.{name}.{error}") from None
        return self

    @model_validator(mode="after")
    def _keep_simulated_apart(self) -> Self:
        by_nature = {source.is_simulated: name for name, source in self.sources.items()}
        if len(by_nature) > 1:
            raise ValueError(
                f"sources.{by_nature[True]} is simulated and sources.{by_nature[False]} is real. "
                "They cannot share a database: remove one of them"
            )
        return self

    @property
    def is_simulated(self) -> bool:
        return any(source.is_simulated for source in self.sources.values())

    def sources_of(self, kind: type[S]) -> dict[str, S]:
        return {name: s for name, s in self.sources.items() if isinstance(s, kind)}

    def warnings(self) -> list[str]:
        found = [f"sources.{n}.{text}" for n, s in self.sources.items() for text in s.warnings()]
        return [*found, *counted_twice(self.portfolios or {})]
