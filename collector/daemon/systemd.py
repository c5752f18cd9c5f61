"""systemd's notify protocol: one datagram for each message. Without systemd it does nothing."""

import os
import socket
from contextlib import suppress


def notify(message: str) -> None:
    if path := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
            link.setblocking(False)
            link.sendto(message.encode(), "\0" + path[1:] if path.startswith("@") else path)


def watchdog_period() -> float:
    """Seconds between signs of life: well within what the unit allows, and one at most."""
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    return min(1.0, int(microseconds) / 3e6 or 1.0) if microseconds.isdecimal() else 1.0
