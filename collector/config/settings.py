"""The whole settings file."""

import os
import re
from datetime import timedelta
from pathlib import Path
from typing import Annotated, ClassVar, NamedTuple, Self

from psycopg import ProgrammingError
from psycopg.conninfo import conninfo_to_dict
from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, model_validator

from collector.config.enedis import EnedisSettings
from collector.config.fields import Duration, LocalPath, PointCode, Secret, Section, Text, at_least
from collector.config.labels import PointLabel, Portfolio
from collector.config.rte import RestSettings, SoapSettings

SourceSettings = Annotated[
    SoapSettings | RestSettings | EnedisSettings, Field(discriminator="kind")
]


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


class DatabaseSettings(Section):
    secrets: ClassVar[tuple[str, ...]] = ("url", "password")

    url: Annotated[Secret, AfterValidator(_check_database_url)] | None = None
    password: Secret | None = None
    migrate: bool = True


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


class StorageSettings(Section):
    compact_after: Duration = timedelta(days=35)
    archive_for: Duration = timedelta(days=14)
    keep_for: Annotated[Duration, at_least("1d")] | None = None


def _default_state_dir() -> Path:
    if systemd := os.environ.get("STATE_DIRECTORY"):
        return Path(systemd.split(":")[0])
    # Path.home() raises for a user with no home, as in a container that never needs this folder.
    home = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")  # noqa: PTH111
    return Path(home, "collector")


def _check_name(name: str) -> str:
    if name == "import":
        raise ValueError("is the name of imported values: choose another")
    return name


class Settings(Section):
    state_dir: LocalPath = Field(default_factory=_default_state_dir)
    database: DatabaseSettings = DatabaseSettings()
    http: HttpSettings = HttpSettings()
    storage: StorageSettings = StorageSettings()
    sources: dict[Annotated[Text, AfterValidator(_check_name)], SourceSettings] = Field(
        default_factory=dict
    )
    points: dict[PointCode, PointLabel] | None = None
    portfolios: dict[Text, Portfolio] | None = None

    @model_validator(mode="after")
    def _check_repairs(self) -> Self:
        soap = {name: s for name, s in self.sources.items() if isinstance(s, SoapSettings)}
        for name, source in self.sources.items():
            if not isinstance(source, RestSettings) or not source.repairs:
                continue
            if source.repairs not in soap:
                choice = f"choose among {', '.join(soap)}" if soap else "there is none"
                raise ValueError(f"sources.{name}.repairs must name an rte-soap source: {choice}")
            wanted = soap[source.repairs].resolution
            if "resolution" in source.model_fields_set and source.resolution != wanted:
                raise ValueError(
                    f"sources.{name}.resolution must be {wanted}, like the source that it repairs"
                )
            self.sources[name] = source.model_copy(update={"resolution": wanted})
        return self

    def repairer_of(self, name: str) -> str | None:
        """The REST source that fills what this source cannot."""
        rest = ((n, s) for n, s in self.sources.items() if isinstance(s, RestSettings))
        return next((n for n, s in rest if s.repairs == name and not s.sandbox), None)

    def warnings(self) -> list[str]:
        found = []
        for name, source in self.sources.items():
            found += [f"sources.{name}.{warning}" for warning in source.warnings()]
            too_old = isinstance(source, SoapSettings) and source.history > timedelta(hours=36)
            if too_old and not self.repairer_of(name):
                found.append(
                    f"sources.{name}.history: SOAP reaches back 36 hours. "
                    f'For more, add an rte-rest source with repairs = "{name}".'
                )
        return found
