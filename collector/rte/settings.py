"""The settings of RTE's two sources."""

import re
from collections.abc import Mapping
from datetime import timedelta
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, PrivateAttr, model_validator
from stdnum.eu import eic

from collector.config.fields import Duration, PointCode, Text, Url, at_least, is_loopback
from collector.config.source import ApiSettings, SourceSettings

InMeans = Literal["injected", "withdrawn"]

_QUOTA = timedelta(minutes=1)


def _check_eic(text: str) -> str:
    code = text.strip().upper()
    if len(code) != 16:
        raise ValueError(f"has {len(code)} characters, and an EIC code has 16")
    if not re.fullmatch(r"[A-Z0-9-]+", code):
        raise ValueError("is not an EIC code, which is letters, digits and dashes")
    return code


def _check_role(role: str) -> str:
    if not re.fullmatch(r"A\d\d", role):
        raise ValueError('must be a market role: "A08", "A20" or "A33"')
    return role


def _check_action(action: str) -> str:
    if not re.fullmatch(r"[!#-~]+", action):
        raise ValueError("must be a name or a URI, as the WSDL gives it, with no space or quote")
    return action


def _distinct(codes: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(sorted({code.upper() for code in codes}))


_Upper = BeforeValidator(lambda text: text.strip().upper() if isinstance(text, str) else text)


class RteSettings(ApiSettings):
    token_url: Url | None = None
    points: Annotated[tuple[PointCode, ...], AfterValidator(_distinct)] = ()
    resolution: Annotated[Literal["PT1M", "PT5M", "PT10M"], _Upper] = "PT1M"
    history: Duration = timedelta(hours=36)
    publication_delay: Duration = timedelta(minutes=35)
    recheck: tuple[Annotated[Duration, at_least("100ms")], ...] = ()
    sandbox: bool = False

    @model_validator(mode="after")
    def _check_delays(self) -> Self:
        if self.publication_delay > timedelta(hours=12):
            raise ValueError('has a publication_delay over "12h": RTE publishes within 30 minutes')
        if self.history > timedelta(days=7300):
            raise ValueError('has a history over "7300d": RTE has nothing so old')
        return self

    @property
    def step(self) -> int:
        """The resolution, in minutes."""
        return int(self.resolution[2:-1])

    @property
    def token_address(self) -> str:
        return self.token_url or f"{self.origin}/token/oauth/"

    def warnings(self) -> list[str]:
        found = []
        if odd := [code for code in self.points if not eic.is_valid(code)]:
            listed = ", ".join(odd[:5]) + (f" and {len(odd) - 5} more" if len(odd) > 5 else "")
            found.append(f"points: the EIC check fails for {listed}. Look for a typing mistake.")
        if self.call_interval < _QUOTA and not is_loopback(urlsplit(self.url).hostname or ""):
            found.append(
                'call_interval: RTE allows one call a minute, and refuses the others. Use "61s", '
                "unless it has granted you more."
            )
        if self.resolution == "PT10M":
            found.append('resolution: RTE has not fed PT10M since 2024. Use "PT5M" or "PT1M".')
        if self.sandbox:
            found.append(
                "sandbox: this source serves `collector check` only, and collects nothing."
            )
        return found


class SoapSettings(RteSettings):
    kind: Literal["rte-soap"]
    url: Url = Field(description="it is in the WSDL on RTE's portal")
    sender_eic: Annotated[str, AfterValidator(_check_eic)] = Field(
        description="add your company's EIC code"
    )
    sender_role: Annotated[str, _Upper, AfterValidator(_check_role)] = "A33"
    soap_action: Annotated[str, AfterValidator(_check_action)] | None = None
    _has_repairer: bool = PrivateAttr(False)

    def among(self, name: str, sources: Mapping[str, SourceSettings]) -> Self:
        rest = (source for source in sources.values() if isinstance(source, RestSettings))
        self._has_repairer = any(s.repairs == name and not s.sandbox for s in rest)
        return self

    @property
    def has_repairer(self) -> bool:
        """Whether a REST source fills what this one cannot."""
        return self._has_repairer

    def warnings(self) -> list[str]:
        found = super().warnings()
        if not eic.is_valid(self.sender_eic):
            found.append("sender_eic: the EIC check fails. Look for a typing mistake.")
        if self.history > timedelta(hours=36) and not self.has_repairer:
            found.append(
                "history: SOAP reaches back 36 hours. "
                "For more, add an rte-rest source whose `repairs` names this one."
            )
        return found


class RestSettings(RteSettings):
    kind: Literal["rte-rest"]
    url: Url = "https://digital.iservices.rte-france.com/private_api/speed_raw_metering_data/v1"
    in_means: InMeans = Field(
        description='RTE does not say which way "_in" points: write "injected" or "withdrawn", '
        "then confirm it with `collector check`"
    )
    repairs: Text | None = None

    @model_validator(mode="after")
    def _check_scope(self) -> Self:
        if self.repairs and (self.points or "history" in self.model_fields_set):
            raise ValueError(
                "has repairs, which takes the place of points and history: remove them"
            )
        if not (self.repairs or self.points or self.sandbox):
            raise ValueError('needs points = ["…"] or repairs = "<a SOAP source>"')
        return self

    def among(self, name: str, sources: Mapping[str, SourceSettings]) -> Self:
        if not self.repairs:
            return self
        soap = {name: s for name, s in sources.items() if isinstance(s, SoapSettings)}
        if self.repairs not in soap:
            choice = f"choose among {', '.join(soap)}" if soap else "there is none"
            raise ValueError(f"repairs must name an rte-soap source: {choice}")
        wanted = soap[self.repairs].resolution
        if "resolution" in self.model_fields_set and self.resolution != wanted:
            raise ValueError(f"resolution must be {wanted}, like the source that it repairs")
        return self.model_copy(update={"resolution": wanted})
