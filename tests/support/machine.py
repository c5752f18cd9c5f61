"""A temporary folder that stands in for the machine on which collector is installed."""

import os
import re
import shutil
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psycopg

from collector.simulator import CLIENT_ID, CLIENT_SECRET
from collector.store.private.server import PrivatePostgres
from tests.support import manual
from tests.support.commands import free_port
from tests.support.programs import program
from tests.support.providers import INTERVAL
from tests.support.scratch import in_memory

CHECKOUT = Path(__file__).parents[2]
PASSWORD = "the database's pass/word"

_PLACES = (
    r"(?<![\w.])/(opt/collector|etc/(collector|systemd|prometheus)|var/(lib|backups)"
    r"|usr/local|run/secrets|src)\b"
)
_FOLDERS = ("usr/local/bin", "etc/systemd/system", "etc/prometheus", "var/lib")


class Machine:
    def __init__(self, root, simulator, stack):
        self.root, self.stack, self.port = root, stack, free_port()
        self.words = {
            "<the address in RTE's WSDL>\"": f'{simulator.url}/soap"\n'
            f'token_url = "{simulator.url}/token/oauth/"\n'
            f'call_interval = "{INTERVAL}"\nhistory = "1h"',
            "<your client id>": CLIENT_ID,
            "<your EIC code>": "17X100000000001V",
            "0.0.0.0": "127.0.0.1",
            "9464": str(self.port),
            "_interval: 30s": "_interval: 1s",
        }
        for folder in _FOLDERS:
            (root / folder).mkdir(parents=True)
        # The system's Python, as another user may not be able to reach the one that runs tests.
        for name in ("python", "python3"):
            (root / "usr/local/bin" / name).symlink_to(program("/usr/bin/python3", "python3-venv"))
        self.environment = os.environ | {
            "PATH": f"{root}/usr/local/bin:{os.environ['PATH']}",
            "COLLECTOR_CONFIG": f"{root}/etc/collector/config.toml",
            # Only what is imported gets compiled, and only once.
            "PIP_COMPILE": "0",
            "PYTHONDONTWRITEBYTECODE": "",
        }

    def localise(self, text):
        """With the machine's paths moved into the folder, and the blanks filled in."""
        for old, new in self.words.items():
            text = text.replace(old, new)
        return re.sub(_PLACES, lambda path: f"{self.root}{path[0]}", text)

    def shell(self, script, folder, typed=""):
        done = subprocess.run(
            ["sh", "-ec", script],
            cwd=folder,
            env=self.environment,
            input=typed,
            capture_output=True,
            text=True,
            umask=0o022,
        )
        assert done.returncode == 0, f"{script}\n{done.stdout}{done.stderr}"
        return done.stdout

    def start(self, command, environment, user=None):
        """A process that is stopped at the end, as `user` if we are root and so can be."""
        identity = {"user": user, "group": user, "extra_groups": []}
        process = subprocess.Popen(
            command, env=environment, cwd="/", **(identity if user and os.geteuid() == 0 else {})
        )
        self.stack.callback(process.wait)
        self.stack.callback(process.terminate)
        return process

    def postgres(self):
        """The socket's folder of a new server, on which all but `postgres` need a password."""
        server = self.stack.enter_context(PrivatePostgres(self.root / "server"))
        home = self.root / "server/postgres"
        with psycopg.connect(server.url("postgres"), autocommit=True) as first:
            first.execute("CREATE ROLE postgres SUPERUSER LOGIN")
            first.execute("DROP DATABASE metering")
        with psycopg.connect(host=str(home), user="postgres", autocommit=True) as admin:
            admin.execute("ALTER ROLE collector RENAME TO founder")
            rules = "local all postgres trust\nlocal all all scram-sha-256\n"
            (home / "data/pg_hba.conf").write_text(rules)
            admin.execute("SELECT pg_reload_conf()")
        for path in (home.parent, home, home / ".s.PGSQL.5432"):
            path.chmod(0o711 if path.is_dir() else 0o777)
        return home


@contextmanager
def machine(simulator):
    # pytest's own folders are closed to other users.
    folder = tempfile.TemporaryDirectory(prefix="collector-", dir=in_memory())
    with folder as root, ExitStack() as stack:
        Path(root).chmod(0o755)
        yield Machine(Path(root), simulator, stack)


def copy(name, target):
    """A file or folder of the checkout."""
    target.parent.mkdir(parents=True, exist_ok=True)
    if (CHECKOUT / name).is_dir():
        ignored = shutil.ignore_patterns("__pycache__", "secrets", "config.toml")
        shutil.copytree(CHECKOUT / name, target, ignore=ignored)
    else:
        shutil.copy(CHECKOUT / name, target)


def prepare_stack(host):
    """The folder deploy/, after the first steps of the operators' page."""
    copy("deploy", host.root / "deploy")
    host.shell(manual.blocks("operating.md", "sh", "Containers")[0], host.root, CLIENT_SECRET)
    return host.root / "deploy"
