"""The inbox on a real OpenSSH server, started here on loopback."""

import os
import pwd
import socket
import socketserver
import subprocess
import tempfile
import threading
from pathlib import Path
from types import SimpleNamespace

import paramiko
import pytest

from tests.support.commands import eventually, free_port, listens
from tests.support.enedis_files import KEY, encrypted, r4x, zipped
from tests.support.programs import program

PASSPHRASE = "a-planted-passphrase"


@pytest.fixture(scope="module")
def sshd():
    binary = program("sshd", "openssh-server")
    # As root, sshd would need /run/sshd, and could read the file that a test locks.
    user = pwd.getpwnam("daemon") if os.getuid() == 0 else pwd.getpwuid(os.getuid())
    identity = {"user": user.pw_uid, "group": user.pw_gid, "extra_groups": []}
    with tempfile.TemporaryDirectory(prefix="collector-sshd-") as name:
        folder, port = Path(name), free_port()
        keys = {"host": "ed25519", "host2": "ecdsa", "host3": "rsa"}
        keys |= {"client": "ecdsa", "stranger": "ed25519"}
        for key, kind in keys.items():
            phrase = PASSPHRASE if key == "client" else ""
            command = ["ssh-keygen", "-q", "-a1", "-t", kind, "-N", phrase, "-f", folder / key]
            subprocess.run(command, check=True)
        (folder / "config").write_text(
            f"ListenAddress 127.0.0.1:{port}\nHostKey {folder}/host\nHostKey {folder}/host2\n"
            f"HostKey {folder}/host3\n"
            f"AuthorizedKeysFile {folder}/client.pub\nPidFile none\nStrictModes no\nUsePAM no\n"
            "PasswordAuthentication no\nSubsystem sftp internal-sftp\n"
        )
        for path in (folder, *folder.iterdir()):
            os.chown(path, user.pw_uid, -1)
        command = [binary, "-D", "-f", folder / "config", "-E", folder / "log"]
        with subprocess.Popen(command, **(identity if os.getuid() == 0 else {})) as process:
            try:
                eventually(lambda: process.poll() is not None or listens(port))
                assert process.poll() is None, (folder / "log").read_text()
                yield SimpleNamespace(folder=folder, port=port, user=user.pw_name)
            finally:
                process.terminate()


@pytest.fixture
def remote(rig, sshd):
    """Starts a source whose inbox, `rig.inbox`, is read through the server."""
    rig.inbox = rig.simulator.enedis.inbox = Path(tempfile.mkdtemp(dir=sshd.folder))
    rig.inbox.chmod(0o755)
    return {
        "inbox": f"sftp://{sshd.user}@127.0.0.1:{sshd.port}{rig.inbox}",
        "sftp_key_file": str(sshd.folder / "client"),
        "sftp_key_password": PASSPHRASE,
        "host_key": (sshd.folder / "host2.pub").read_text(),
    }


def fingerprint(path):
    return subprocess.check_output(["ssh-keygen", "-lf", path], text=True).split()[1]


def test_deliveries_load_over_sftp_past_odd_names_and_locked_files(rig, remote):
    rig.log_in(**remote)
    (rig.inbox / "sub").mkdir()
    (rig.inbox / "sub" / os.fsdecode(b"\xe9t\xe9.xml")).write_bytes(r4x(1) + b" " * 200_000)
    (rig.inbox / "locked.zip").touch(0o000)
    rig.collect()
    assert sorted(rig.states("documents")) == ["loaded", "loaded", "unreadable"]
    assert rig.states("enedis_requests") == ["delivered"]
    assert "locked.zip is unreadable: it cannot be fetched: Permission denied" in rig.problems()


def test_a_file_completed_with_the_same_size_and_time_is_fetched_again(rig, remote):
    rig.start(**remote, meters=None, keys=[KEY])
    sealed, path = encrypted(zipped({"curve.xml": r4x(1)})), rig.inbox / "a.zip"
    for body in (sealed[:64].ljust(len(sealed), b"\0"), sealed):
        path.write_bytes(body)
        os.utime(path, (0, 0))
        rig.wait(seconds=30)
        rig.poll()
    assert rig.states("documents") == ["loaded"]


def test_a_loaded_file_is_removed_unless_it_changed_with_the_same_size_and_time(rig, remote):
    rig.start(**remote, meters=None, remove_after="1h")
    rig.inbox.chmod(0o777)
    path = rig.inbox / "a.xml"
    for body in (r4x(1), r4x(2)):
        path.write_bytes(body)
        os.utime(path, (0, 0))
        rig.poll()
        rig.wait(hours=1)
    rig.poll()
    assert (path.exists(), rig.sql("SELECT value FROM metering.measurements")) == (True, [(2,)])
    rig.wait(hours=1)
    rig.poll()
    assert not path.exists()


def test_the_host_may_be_known_by_any_of_its_keys_or_from_known_hosts(rig, remote, sshd, tmp_path):
    rsa = sshd.folder / "host3.pub"
    for host_key in (*map(fingerprint, sorted(sshd.folder.glob("host*.pub"))), rsa.read_text()):
        rig.start(**remote | {"host_key": host_key}, meters=None)
        assert rig.check()["inbox"].level == "ok"

    known = tmp_path / "known_hosts"
    known.write_text(f"[127.0.0.1]:{sshd.port} {remote['host_key']}")
    subprocess.run(["ssh-keygen", "-qHf", known], check=True, capture_output=True)
    known.write_text(f"@cert-authority * ssh-rsa AAAA\nbroken ssh-rsa !\n{known.read_text()}")
    rig.start(**remote | {"host_key": None, "known_hosts": str(known)}, meters=None)
    assert rig.check()["inbox"].level == "ok"


def test_each_obstacle_is_named_and_nothing_is_read(rig, remote, sshd, tmp_path):
    (rig.inbox / "a.xml").write_bytes(r4x(1))
    (tmp_path / "empty").touch()
    stranger, real = sshd.folder / "stranger.pub", fingerprint(sshd.folder / "host.pub")
    with socket.create_server(("127.0.0.1", 0)) as mute:
        silent = f"sftp://me@127.0.0.1:{mute.getsockname()[1]}/"
        for change, words in [
            ({"host_key": None, "known_hosts": str(tmp_path / "empty")}, f'host_key = "{real}"'),
            ({"host_key": stranger.read_text()}, "another host key"),
            ({"host_key": fingerprint(stranger)}, fingerprint(sshd.folder / "host3.pub")),
            ({"sftp_key_file": str(sshd.folder / "stranger")}, "refused the login"),
            ({"sftp_key_file": None, "sftp_password": PASSPHRASE}, "refused the login"),
            ({"sftp_key_password": "wrong"}, "sftp_key cannot be loaded"),
            ({"inbox": remote["inbox"] + "/absent"}, "cannot be listed"),
            ({"inbox": silent, "call_timeout": "200ms"}, "cannot be reached"),
        ]:
            rig.start(**remote | change, meters=None)
            rig.poll()
            assert words in rig.problems()
            assert PASSPHRASE not in rig.problems()
    assert rig.states("documents") == []


class Doorkeeper(paramiko.ServerInterface, paramiko.SFTPServerInterface):
    """An empty folder behind a password. OpenSSH checks passwords only for real accounts."""

    def check_auth_password(self, username, password):
        is_known = (username, password) == ("me", PASSPHRASE)
        return paramiko.AUTH_SUCCESSFUL if is_known else paramiko.AUTH_FAILED

    def check_channel_request(self, kind, chanid):
        return paramiko.OPEN_SUCCEEDED

    def list_folder(self, path):
        return []


@pytest.mark.parametrize(("password", "level"), [(PASSPHRASE, "ok"), ("wrong", "failed")])
def test_a_password_opens_the_inbox(rig, password, level):
    key = paramiko.ECDSAKey.generate()

    def converse(link, *_):
        with paramiko.Transport(link) as transport:
            transport.add_server_key(key)
            transport.set_subsystem_handler("sftp", paramiko.SFTPServer, Doorkeeper)
            transport.start_server(server=Doorkeeper(None))
            transport.join()

    with socketserver.TCPServer(("127.0.0.1", 0), converse) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        inbox = f"sftp://me@127.0.0.1:{server.server_address[1]}/"
        rig.start(inbox=inbox, sftp_password=password, host_key=key.fingerprint, meters=None)
        assert rig.check()["inbox"].level == level
