"""Settings for Enedis's lifetimes, its deliveries, and the fate of each meter."""

from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path
from typing import Literal

ENEDIS_KEY = "5e" * 32
SGE_LOGIN, SGE_CONTRACT = "simulated-client@example.org", "1234567"

Status = Literal["REALISEE", "PARTIEL", "ECHEC", "NON_RECEVABLE"]


@dataclass(slots=True)
class EnedisRules:
    inbox: Path | None = None
    """With none, requests are accepted and no file is written."""
    key: str = ENEDIS_KEY
    delivery_delay: timedelta = timedelta(minutes=2)
    step: timedelta = timedelta(minutes=5)
    form: Literal["json", "xml"] = "json"
    """Of the documents. `IFJ_MAPPINGS` has the mapping of each."""
    repeat_after: timedelta = timedelta(minutes=30)
    """How long an identical request gets ADAM-ERR0110."""
    code_lifetime: timedelta = timedelta(minutes=5)
    access_lifetime: timedelta = timedelta(hours=3, minutes=30)
    refresh_lifetime: timedelta = timedelta(days=6)
    gives_refresh_tokens: bool = True
    """For an authorisation code. Client credentials never get one."""
    contracts: dict[str, str] = field(default_factory=lambda: {SGE_LOGIN: SGE_CONTRACT})
    """SGE's logins, each with its contract."""
    expired_status: Literal[401, 403] = 403
    refusals: dict[str, str] = field(default_factory=dict)
    """By PRM: the error code that its requests get."""
    statuses: dict[str, Status | None] = field(default_factory=dict)
    """By PRM: the status of its documents, REALISEE by default. `None` delivers nothing."""
