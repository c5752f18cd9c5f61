"""A Debian system under a real systemd, with a network of its own in which the simulator runs."""

import re
import subprocess
import sys
from contextlib import contextmanager

from collector.simulator import CLIENT_ID
from tests.support.checkout import ROOT
from tests.support.commands import COMMAND, eventually

SYSTEMS = ROOT / "build/deploy"
"""What scripts/debian-systems makes."""
RELEASES = {
    "1.0.0": "8a0541538c3d94ee5600911a6d0eaab5781a8f94",
    "1.1.0": "fafef572fe3b672ccf40069b6eac15480fa70810",
}
BLANKS = {
    "<the address in RTE's WSDL>\"": 'http://127.0.0.1:8000/soap"\n'
    'call_interval = "1100ms"\nhistory = "2h"',
    "<your client id>": CLIENT_ID,
    "<your EIC code>": "17X100000000001V",
    "<the server>": "127.0.0.1",
}
_ENVIRONMENT = {"PATH": "/usr/local/bin:/usr/sbin:/usr/bin", "HOME": "/root", "LANG": "C.UTF-8"}


def run(*command, typed="", expect=0, **options):
    """What a command prints, on either stream. With `expect=None`, any exit status will do."""
    done = subprocess.run(
        command, input=typed, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options
    )
    assert expect in (None, done.returncode), f"{command}\n{done.stdout}"
    return done.stdout


def filled_in(text):
    for blank, value in BLANKS.items():
        text = text.replace(blank, value)
    return text


class Machine:
    def __init__(self, root, pid):
        self.root, self._pid = root, pid
        self.in_network = ["nsenter", "--net", f"--target={pid}"]

    def command(self, script, checkout="new"):
        return [
            "nsenter",
            "--all",
            f"--target={self._pid}",
            "sh",
            "-ec",
            f"cd /{checkout}\n{script}",
        ]

    def shell(self, script, checkout="new", **options):
        return run(*self.command(script, checkout), env=_ENVIRONMENT, **options).strip()

    def start(self, script):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        return subprocess.Popen(self.command(script), env=_ENVIRONMENT, **pipes)

    def blocks(self, heading, language="sh", checkout="new"):
        """The code of one section of a checkout's docs/operating.md, or of its changelog."""
        files = (self.root / checkout / name for name in ("docs/operating.md", "CHANGELOG.md"))
        page = "\n".join(file.read_text() for file in files if file.exists())
        section = re.split(r"\n##+ ", re.split(rf"\n##+ {heading}\n", page)[1])[0]
        return [filled_in(code) for code in re.findall(rf"(?s)```{language}\n(.*?)```", section)]

    def follow(self, heading, typed="", checkout="new"):
        blocks = self.blocks(heading, checkout=checkout)
        return "\n".join(self.shell(block, checkout, typed=f"{typed}\n") for block in blocks)

    def ask(self, query):
        return self.shell("PGTZ=UTC collector pg psql -qAt -v ON_ERROR_STOP=1 -f -", typed=query)

    def get(self, url):
        """Nothing, if the request fails."""
        script = "import sys, urllib.request as r; print(r.urlopen(sys.argv[1]).read().decode())"
        return self.shell(f"python3 -c '{script}' '{url}' 2>/dev/null", expect=None)

    def await_answer(self):
        """Wait for the provider to answer one more call."""
        since = f"started_at > '{self.ask('SELECT now()')}' AND outcome IN ('ok', 'empty')"
        eventually(lambda: self.ask(f"SELECT 1 FROM metering.calls WHERE {since}"))

    def note_contents(self):
        """A check that what is stored now is still there. A value read again would differ."""
        now = eventually(lambda: self.ask("SELECT max(received_at) FROM metering.measurements"))
        query = (
            "SELECT md5(string_agg((point, product, ts, value, received_at)::text, '' ORDER BY "
            f"point, product, ts)) FROM metering.measurements WHERE received_at <= '{now}'"
        )
        before = self.ask(query)
        return lambda: self.ask(query) == before

    def unit(self, setting):
        return self.shell(f"systemctl show --value --property={setting} collector")


@contextmanager
def booted(root, release="1.0.0"):
    run("cp", "-a", SYSTEMS / "machine", root)
    _add_checkouts(root, release)
    options = [
        "--register=no",
        "--keep-unit",
        "--private-network",
        "--console=read-only",
        "--quiet",
    ]
    started = [
        subprocess.Popen(
            ["systemd-nspawn", "-D", root, *options, "--boot"], stdout=subprocess.DEVNULL
        )
    ]
    try:
        machine = Machine(root, eventually(lambda: _systemd_under(started[0].pid)))
        state = "systemctl is-system-running"
        eventually(lambda: machine.shell(state, expect=None) in ("running", "degraded"))
        simulate = [*COMMAND, "simulate", "--port=8000", "--quota=1s", "--points=3"]
        started.append(subprocess.Popen(machine.in_network + simulate, stdout=subprocess.DEVNULL))
        try:
            yield machine
        finally:
            print(machine.shell("journalctl --lines=60 --unit='collector*'", expect=None))
    finally:
        for process in reversed(started):
            process.terminate()
            process.wait()
        run("rm", "-rf", "--one-file-system", root)


def _add_checkouts(root, release):
    """/new is this checkout and /old the release. pip finds what they need in /wheels."""
    script = f"""
        mkdir {root}/new {root}/old
        git ls-files -z --cached --others --exclude-standard |
            tar -c --null --ignore-failed-read -T - | tar -x -C {root}/new
        git archive {RELEASES[release]} | tar -x -C {root}/old
    """
    run("sh", "-ec", script, cwd=ROOT)
    download = [sys.executable, "-m", "pip", "download", "--dest", SYSTEMS / "wheels"]
    download += ["--python-version=3.11", "--only-binary=:all:", "hatchling", "."]
    for checkout in ("old", "new"):
        run(*download, "--constraint=constraints.txt", cwd=root / checkout)
    run("cp", "-r", SYSTEMS / "wheels", root)
    (root / "etc/pip.conf").write_text("[global]\nno-index = true\nfind-links = /wheels\n")


def _systemd_under(parent):
    children = run("ps", "-o", "pid=,comm=", "--ppid", str(parent), expect=None)
    return next(iter(re.findall(r"(?m)(\d+) systemd$", children)), None)
