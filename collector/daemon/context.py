"""What every worker is given."""

from collections.abc import Callable
from dataclasses import dataclass, field

from collector.config.settings import Settings
from collector.config.source import EndpointSettings
from collector.daemon.clock import Clock
from collector.monitor.metrics import Metrics
from collector.net.http import HttpTransport, Transport
from collector.store.database import Database


@dataclass(frozen=True)
class Context:
    settings: Settings
    database: Database
    metrics: Metrics = field(default_factory=Metrics)
    clock: Clock = field(default_factory=Clock)
    transport: Callable[[EndpointSettings], Transport] = HttpTransport
