"""For `collector check` under root: could the systemd unit read what root can?"""

import os
import pwd
import re
import subprocess
from collections.abc import Iterator
from pathlib import Path

from collector.config.fields import share_with_daemon
from collector.config.settings import Settings
from collector.daemon.worker import Finding

_HIDDEN = {"ProtectHome": ("/home", "/root", "/run/user"), "PrivateTmp": ("/tmp", "/var/tmp")}


def findings(settings: Settings) -> Iterator[Finding]:
    """Nothing, unless a unit named collector is installed and runs on these settings."""
    if os.geteuid() == 0 and Path("/run/systemd/system").is_dir():
        shown = subprocess.run(["systemctl", "cat", "collector"], capture_output=True, text=True)
        yield from judge(shown.stdout, settings)


def judge(unit: str, settings: Settings) -> Iterator[Finding]:
    def values(key: str) -> list[str]:
        return re.findall(rf"(?m)^\s*{key}\s*=\s*(.*?)\s*$", unit)

    config, users = settings.origin.path, values("User")
    if not config or not users or not any(str(config) in line for line in values("ExecStart")):
        return
    try:
        user = pwd.getpwnam(users[-1])
    except KeyError:
        yield Finding("failed", "unit", f"its user {users[-1]} does not exist: run useradd.")
        return
    if not settings.database.url and "state_dir" not in settings.model_fields_set:
        text = 'it has another private database than root: set state_dir = "/var/lib/collector".'
        yield Finding("warning", "unit", text)
    hidden = [top for key in _HIDDEN if values(key)[-1:] == ["yes"] for top in _HIDDEN[key]]
    for path in [config, *settings.origin.files]:
        if path.is_dir() or not path.exists():
            continue
        is_hidden = any(path.is_relative_to(top) for top in hidden)
        if not is_hidden and _can_read(user, path):
            continue
        remedy = f"move it to {config.parent}" if is_hidden else f"run {share_with_daemon(path)}"
        yield Finding("failed", "unit", f"the daemon cannot read {path}: {remedy}.")


def _can_read(user: pwd.struct_passwd, path: Path) -> bool:
    groups = os.getgrouplist(user.pw_name, user.pw_gid)
    test = ["test", "-r", str(path)]
    return subprocess.call(test, user=user.pw_uid, group=user.pw_gid, extra_groups=groups) == 0
