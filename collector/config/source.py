"""The settings that every source has, and those of a source that calls an API."""

import hashlib
from collections.abc import Mapping
from datetime import timedelta
from typing import Annotated, ClassVar, Self, TypeAlias
from urllib.parse import urlsplit

from pydantic import Field, model_validator

from collector.config.fields import Duration, LocalPath, Secret, Section, Text, Url, at_least

SIMULATED_ACCOUNT = "simulated-client"


class SourceSettings(Section):
    kind: str
    call_interval: Annotated[Duration, at_least("100ms")] = timedelta(seconds=61)

    @property
    def fingerprint(self) -> str:
        """Changes when any setting but a secret does."""
        return hashlib.sha256(self.model_dump_json().encode()).hexdigest()[:16]

    @property
    def is_simulated(self) -> bool:
        return False

    def among(self, name: str, sources: Mapping[str, "SourceSettings"]) -> Self:
        """These settings, checked against the other sources and completed from them.

        The text of a ValueError starts with the key at fault.
        """
        return self

    def warnings(self) -> list[str]:
        """What is allowed but probably wrong, each starting with its key."""
        return []


Kinds: TypeAlias = Mapping[str, type[SourceSettings]]
"""The settings of each `kind` of source."""


class EndpointSettings(SourceSettings):
    """A source that calls an address, within a quota."""

    secrets: ClassVar[tuple[str, ...]] = ("key_password",)

    url: Url
    call_timeout: Annotated[Duration, at_least("100ms")] = timedelta(seconds=70)
    quota_group: Text | None = None
    ca_file: LocalPath | None = None
    cert_file: LocalPath | None = None
    key_file: LocalPath | None = None
    key_password: Secret | None = None

    @model_validator(mode="after")
    def _check_certificate(self) -> Self:
        if self.key_file and not self.cert_file:
            raise ValueError("has key_file without cert_file: add the client certificate")
        return self

    @property
    def origin(self) -> str:
        parts = urlsplit(self.url)
        return f"{parts.scheme}://{parts.netloc}"

    @property
    def account(self) -> str:
        """Whose calls the provider counts together."""
        return self.origin

    @property
    def is_simulated(self) -> bool:
        """Told by the simulator's accounts, as a real provider may be behind loopback too."""
        return self.account.startswith(SIMULATED_ACCOUNT)

    @property
    def quota(self) -> str:
        """Sources with the same quota take turns. The account is hashed: it is half of a login."""
        if self.quota_group:
            return f"group:{self.quota_group}"
        return f"{self.kind}:{hashlib.sha256(self.account.encode()).hexdigest()[:16]}"


class ApiSettings(EndpointSettings):
    """An endpoint behind OAuth2."""

    secrets: ClassVar[tuple[str, ...]] = ("client_secret", *EndpointSettings.secrets)

    client_id: Text
    client_secret: Secret = Field(description="add it, or client_secret_file, or client_secret_env")

    @property
    def account(self) -> str:
        return self.client_id
