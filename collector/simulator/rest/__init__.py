"""RTE's Speed Metering View."""

from collector.simulator.rest.rules import RestRules
from collector.simulator.rest.service import RestSandbox, RestService

__all__ = ["RestRules", "RestSandbox", "RestService"]
