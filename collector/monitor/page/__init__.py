"""The status page: read-only, rendered on the server, with no outside asset."""

from collector.monitor.page.handler import StatusPage

__all__ = ["StatusPage"]
