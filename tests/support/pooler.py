"""A real PgBouncer in transaction mode."""

import os
import subprocess
from contextlib import contextmanager

from tests.support.commands import eventually, free_port, listens
from tests.support.link import link_to
from tests.support.programs import program


@contextmanager
def pgbouncer(url, folder):
    """Gives the URL that leads through it."""
    binary, port = program("pgbouncer"), free_port()
    with link_to(url) as link:
        (folder / "pgbouncer.ini").write_text(
            f"[databases]\nmetering = host=127.0.0.1 port={link.port} "
            f"dbname={link.database} user=collector\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
            "auth_type = any\npool_mode = transaction\nserver_round_robin = 1\n"
        )
        user = ["--user", "nobody"] if os.geteuid() == 0 else []
        bouncer = subprocess.Popen([binary, "--quiet", *user, folder / "pgbouncer.ini"])
        try:
            eventually(lambda: listens(port))
            yield f"postgresql://collector@127.0.0.1:{port}/metering"
        finally:
            bouncer.kill()
            bouncer.wait()
