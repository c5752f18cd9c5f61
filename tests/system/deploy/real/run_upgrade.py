"""A machine that an earlier release's manual has set up, upgraded by today's."""

import pytest

from collector.model.version import VERSION
from collector.simulator import CLIENT_SECRET
from tests.support.commands import eventually
from tests.support.machine import RELEASES, booted


@pytest.mark.parametrize("release", RELEASES)
def test_upgrade_keeps_the_values_the_secret_and_the_old_dump(tmp_path, release):
    with booted(tmp_path / "machine", release) as machine:
        machine.follow("Install", typed=CLIENT_SECRET, checkout="old")
        assert machine.shell("collector --version") == f"collector {release}"
        is_intact = machine.note_contents()
        machine.ask("CREATE VIEW public.mine AS SELECT point, value FROM metering.measurements")
        machine.follow("Back up", checkout="old")
        dump = machine.shell("basename $(ls /var/backups/collector/*.dump | tail -n 1)")

        machine.follow("Secrets")
        machine.follow("Upgrade")
        assert f"{VERSION} on " in machine.shell("collector status")
        assert is_intact()
        eventually(lambda: machine.unit("StatusText") == "Collecting")
        machine.shell("systemctl start collector-backup")

        [restore] = machine.blocks("Restore")
        assert "migrated" in machine.shell(restore.replace("collector-*.dump", dump))
        assert is_intact()
        assert machine.ask("SELECT count(*) > 0 FROM public.mine") == "t"
        machine.await_answer()
