"""RTE's Speed Metering."""

from collector.simulator.soap.rules import SoapRules
from collector.simulator.soap.sandbox import SoapSandbox
from collector.simulator.soap.service import SoapService

__all__ = ["SoapRules", "SoapSandbox", "SoapService"]
