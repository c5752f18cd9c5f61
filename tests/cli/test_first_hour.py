"""init and --help."""

import os
import pty
import select
import subprocess
import tomllib

import pytest

from collector.cli.help import GROUPS
from collector.cli.providers import PROVIDERS
from tests.support.commands import COMMAND


@pytest.mark.parametrize("kind", PROVIDERS.kinds)
def test_init_writes_one_kind_for_its_owner_alone_and_never_over_a_file(run, tmp_path, kind):
    assert "collector check --config new.toml" in run(f"init new.toml --source {kind}")
    path = tmp_path / "new.toml"
    written = path.read_text()
    assert [source["kind"] for source in tomllib.loads(written)["sources"].values()] == [kind]
    assert path.stat().st_mode & 0o777 == 0o600
    assert "sources." in run("check --offline --config new.toml", expect=2)
    assert "exists" in run("init new.toml --source rte-soap", expect=2)
    assert path.read_text() == written


def test_check_names_all_that_init_left_to_fill_in_at_once(run):
    run("init new.toml --source rte-soap")
    lines = run("check --offline --config new.toml", expect=2).splitlines()
    assert [line.split()[1] for line in lines if "placeholder" in line] == [
        f"sources.speed.{key}" for key in ("url", "client_id", "client_secret", "sender_eic")
    ]
    assert len(lines) == 4


def test_a_placeholder_hides_no_other_mistake_and_deep_keys_are_refused(run, tmp_path):
    source = '[sources."my site"]\nkind = "rte-soap"\nclient_id = "CHANGE"\nresolution = "PT7M"\n'
    (tmp_path / "new.toml").write_text(source)
    assert "resolution" in run("check --offline --config new.toml", expect=2)
    (tmp_path / "new.toml").write_text(f"[http{'.a' * 1500}]")
    assert "http.a" in run("check --offline --config new.toml", expect=2)


def test_on_a_terminal_init_asks_for_each_value_and_echoes_no_secret(run, tmp_path):
    answers = ["https://rte.example/soap", "my-id", 'top"secret', "17X100000000001V"]
    ours, theirs = pty.openpty()
    command = [*COMMAND, "init", "asked.toml", "--source", "rte-soap"]
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    shown = b""
    with subprocess.Popen(command, **streams, start_new_session=True) as process:
        for key, answer in zip(
            ("url", "client_id", "client_secret", "sender_eic"), answers, strict=True
        ):
            while f"speed.{key}".encode() not in shown:
                assert select.select([ours], [], [], 60)[0], shown
                shown += os.read(ours, 4096)
            os.write(ours, f"{answer}\n".encode())
    shown += os.read(ours, 4096)
    assert (process.returncode, b"my-id" in shown, b"top" in shown) == (0, True, False)
    assert (
        tomllib.loads((tmp_path / "asked.toml").read_text())["sources"]["speed"]["client_secret"]
        == answers[2]
    )
    run("check --offline --config asked.toml")


def test_help_lists_every_command_whole_with_an_example_of_its_own_flags(run):
    listing = run("--help")
    assert "..." not in listing.partition("Options:")[2]
    for name, (summary, example) in (item for group in GROUPS.values() for item in group.items()):
        assert f"{summary}\n" in listing
        usage, _, shown = run(f"{name} --help").rpartition("Example:")
        assert shown.strip() == f"collector {name} {example}".strip()
        assert all(word in usage for word in example.split() if word.startswith("--"))
