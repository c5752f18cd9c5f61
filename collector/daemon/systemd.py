"""systemd's notify protocol: one datagram for each message. Without systemd it does nothing."""

import os
import socket
from contextlib import suppress

from collector.model.errors import one_line
from collector.model.state import DaemonState


def notify(message: str) -> None:
    if path := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
            link.setblocking(False)
            link.sendto(message.encode(), "\0" + path[1:] if path.startswith("@") else path)


def watchdog_period() -> float:
    """Seconds between signs of life: well within what the unit allows, and one at most."""
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    return min(1.0, int(microseconds) / 3e6 or 1.0) if microseconds.isdecimal() else 1.0


def status_line(state: DaemonState) -> str:
    """What `systemctl status` shows: the worst that is true."""
    if state.database_problem:
        return one_line(f"Waiting for the database. {state.database_problem}")
    if state.is_starting and not state.job_problems:
        return "Starting, and migrating the database if it needs that"
    worst_first = sorted(state.statuses, key=lambda status: status.down_since is None)
    problems = state.job_problems
    problems += [f"{s.name}: {problem}" for s in worst_first for problem in s.problems]
    problems += filter(None, [state.settings_problem])
    if problems:
        more = f" (+{len(problems) - 1} more in `collector status`)" if problems[1:] else ""
        return one_line(problems[0]) + more
    if backlog := sum(status.backlog_calls for status in state.statuses):
        return f"Catching up, with {backlog:,} calls to go"
    return "Collecting" if state.statuses else "The settings have no source"
