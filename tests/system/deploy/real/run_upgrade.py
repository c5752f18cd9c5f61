"""A machine that release 1.0.0's manual has set up, upgraded by today's."""

from collector.model.version import VERSION
from collector.simulator import CLIENT_SECRET
from tests.support.commands import eventually


def test_upgrade_keeps_the_values_the_secret_and_the_old_dump(machine):
    machine.follow("Install", typed=CLIENT_SECRET, checkout="old")
    assert machine.shell("collector --version") == "collector 1.0.0"
    is_intact = machine.note_contents()
    machine.ask("CREATE VIEW public.mine AS SELECT point, value FROM metering.measurements")
    machine.follow("Back up", checkout="old")

    # Until the last step, the secret is still root's alone, and comes through LoadCredential.
    machine.follow("Upgrade")
    assert f"{VERSION} on " in machine.shell("collector status")
    assert is_intact()
    machine.shell("touch /etc/collector/client.secret; systemctl reload collector")
    eventually(lambda: "only the copy" in machine.unit("StatusText"))
    machine.follow("From 1.0.0")
    machine.shell("systemctl reload collector")
    eventually(lambda: machine.unit("StatusText") == "Collecting")

    [restore] = machine.blocks("Restore")
    assert "migrated" in machine.shell(restore.replace("collector-*.dump", "metering.dump"))
    assert is_intact()
    assert machine.ask("SELECT count(*) > 0 FROM public.mine") == "t"
    machine.await_answer()
