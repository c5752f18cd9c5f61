"""An inbox on an SFTP server, whose host key is always checked."""

import logging
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from io import StringIO
from pathlib import Path
from typing import Any

import paramiko
from paramiko.hostkeys import InvalidHostKey

from collector.enedis.inbox.address import SftpAddress
from collector.enedis.inbox.folders import InboxError, Listed
from collector.enedis.settings import EnedisSettings
from collector.model import limits
from collector.model.errors import one_line

_CHUNK = 32 * 1024
_LOST = (paramiko.SSHException, paramiko.SFTPError, EOFError, TimeoutError)
_RSA_ALGORITHMS = ["rsa-sha2-512", "rsa-sha2-256", "ssh-rsa"]
_SKIPPED_TYPES: dict[tuple[SftpAddress, str | None], list[str]] = {}

# Its threads log tracebacks for failures that are raised here too.
logging.getLogger("paramiko").setLevel(logging.CRITICAL)


class _Client(paramiko.SFTPClient):
    """Paramiko fails a whole listing for one name that is not UTF-8."""

    def _read_response(self, waitfor: int | None = None) -> Any:
        kind, message = super()._read_response(waitfor)  # type: ignore[misc]
        if message is not None:
            message.get_text = lambda: message.get_string().decode(errors="surrogateescape")
        return kind, message


class RemoteFolder:
    def __init__(self, client: paramiko.SFTPClient, address: SftpAddress) -> None:
        self._client, self._address = client, address
        self._root = address.folder.rstrip("/").encode() + b"/"

    def listing(self, path: bytes) -> list[Listed]:
        with self._connected():
            found = self._client.listdir_attr(self._root + path)  # type: ignore[arg-type]
        return [
            (
                entry.filename.encode(errors="surrogateescape"),
                entry.st_mode or 0o100000,
                entry.st_size or 0,
                entry.st_mtime or 0,
            )
            for entry in found
        ]

    def fetch(self, path: bytes) -> bytes:
        chunks, room = [], limits.FILE_BYTES + 1
        with self._connected(), self._client.open(self._root + path) as file:
            if _CHUNK < (size := file.stat().st_size or 0) < room:
                file.prefetch(size)
            while room and (chunk := file.read(min(_CHUNK, room))):
                chunks.append(chunk)
                room -= len(chunk)
        return b"".join(chunks)

    def remove(self, path: bytes) -> None:
        with self._connected():
            self._client.remove(self._root + path)

    @contextmanager
    def _connected(self) -> Iterator[None]:
        """Tell a lost connection, which is no file's fault, from a file that is refused."""
        try:
            yield
        except (*_LOST, OSError) as error:
            channel = self._client.get_channel()
            if not isinstance(error, _LOST) and channel and not channel.closed:
                raise
            raise _unreachable(self._address, error) from None


class _OtherKey(Exception):
    """The server showed a host key that is not the expected one. It may have others."""

    def __init__(self, key: paramiko.PKey) -> None:
        self.key = key


class _NoOtherKey(Exception):
    pass


class _Pinned(paramiko.MissingHostKeyPolicy):
    """Decides on a server that known_hosts does not list."""

    def __init__(self, expected: str | None, address: SftpAddress) -> None:
        self._expected, self._address = expected, address

    def missing_host_key(self, client: object, hostname: str, key: paramiko.PKey) -> None:
        if self._expected is None:
            raise InboxError(
                f"the host key of {self._address.host} is unknown. If its owner confirms that it "
                f'is {key.fingerprint}, set host_key = "{key.fingerprint}"'
            )
        if self._expected != key.fingerprint:
            raise _OtherKey(key)


@contextmanager
def connect(
    settings: EnedisSettings, address: SftpAddress, seconds: float
) -> Iterator[RemoteFolder]:
    """A server shows one of its host keys to a connection, so each type is asked for in turn."""
    shown: list[paramiko.PKey] = []
    # The types that failed before a success are not tried at every poll: servers ban for less.
    remembered = _SKIPPED_TYPES.pop((address, settings.host_key), [])
    with ExitStack() as stack:
        while True:
            skipped = remembered or [name for key in shown for name in _algorithms(key)]
            try:
                folder = stack.enter_context(_session(settings, address, seconds, skipped))
                break
            except (_OtherKey, _NoOtherKey) as error:
                if remembered:
                    remembered = []
                elif isinstance(error, _OtherKey) and error.key not in shown:
                    shown.append(error.key)
                else:
                    raise _wrong_host_key(address, shown) from None
        _SKIPPED_TYPES[address, settings.host_key] = skipped
        yield folder


def _algorithms(key: paramiko.PKey) -> list[str]:
    return _RSA_ALGORITHMS if isinstance(key, paramiko.RSAKey) else [key.get_name()]


@contextmanager
def _session(
    settings: EnedisSettings, address: SftpAddress, seconds: float, skipped: list[str]
) -> Iterator[RemoteFolder]:
    timeout = settings.call_timeout.total_seconds()
    password = settings.sftp_password.get_secret_value() if settings.sftp_password else None
    with closing(paramiko.SSHClient()) as ssh:
        _trust(ssh, settings, address)
        key = _private_key(settings)
        # Paramiko's timeouts are per read, and its wait for the subsystem has none.
        cutters = [threading.Timer(limit, ssh.close) for limit in (2 * timeout, seconds)]
        for cutter in cutters:
            cutter.daemon = True
            cutter.start()
        try:
            client = _log_in(ssh, address, password, key, timeout, skipped)
            cutters[0].cancel()
            yield RemoteFolder(client, address)
        finally:
            for cutter in cutters:
                cutter.cancel()


def _log_in(
    ssh: paramiko.SSHClient,
    address: SftpAddress,
    password: str | None,
    key: paramiko.PKey | None,
    timeout: float,
    skipped: list[str],
) -> paramiko.SFTPClient:
    try:
        ssh.connect(
            address.host,
            address.port,
            address.user,
            password,
            key,
            timeout=timeout,
            banner_timeout=timeout,
            auth_timeout=timeout,
            channel_timeout=timeout,
            allow_agent=False,
            look_for_keys=False,
            disabled_algorithms={"keys": skipped},
        )
        transport = ssh.get_transport()
        client = _Client.from_transport(transport) if transport else None
        if client is None or (channel := client.get_channel()) is None:
            raise EOFError
        channel.settimeout(timeout)
    except paramiko.BadHostKeyException as error:
        raise _OtherKey(error.key) from None
    except paramiko.ssh_exception.IncompatiblePeer as error:
        raise (_NoOtherKey() if skipped else _unreachable(address, error)) from None
    except paramiko.AuthenticationException:
        raise InboxError(
            f"{address} refused the login: check the user, and sftp_key_file or sftp_password"
        ) from None
    except (*_LOST, OSError, UnicodeError) as error:
        raise _unreachable(address, error) from None
    return client


def _trust(ssh: paramiko.SSHClient, settings: EnedisSettings, address: SftpAddress) -> None:
    """`host_key` if it is set, and else known_hosts."""
    ssh.set_missing_host_key_policy(_Pinned(settings.host_key, address))
    host = address.host if address.port == 22 else f"[{address.host}]:{address.port}"
    if settings.host_key:
        lines = [f"{host} {settings.host_key}"]
    else:
        path = settings.known_hosts or Path.home() / ".ssh/known_hosts"
        try:
            lines = path.read_text(errors="replace").splitlines()
        except OSError as error:
            if settings.known_hosts:
                raise InboxError(f"known_hosts {path} cannot be read: {error.strerror}") from None
            lines = []
    for line in lines:
        # Paramiko's own loader gives up at the first line that it does not understand.
        with suppress(InvalidHostKey, paramiko.SSHException, ValueError):
            if not line.startswith(("#", "@")) and (
                entry := paramiko.hostkeys.HostKeyEntry.from_line(line.strip())
            ):
                for name in entry.hostnames:
                    ssh.get_host_keys().add(name, entry.key.get_name(), entry.key)


def _private_key(settings: EnedisSettings) -> paramiko.PKey | None:
    if settings.sftp_key is None:
        return None
    text = "\n".join(settings.sftp_key.get_secret_value().strip().splitlines()) + "\n"
    password = settings.sftp_key_password and settings.sftp_key_password.get_secret_value()
    for kind in (paramiko.Ed25519Key, paramiko.ECDSAKey, paramiko.RSAKey):
        with suppress(paramiko.SSHException, ValueError, IndexError, TypeError):
            return kind.from_private_key(StringIO(text), password or None)
    raise InboxError(
        "sftp_key cannot be loaded: it must be a private key as ssh-keygen writes it "
        "(Ed25519, ECDSA or RSA), and sftp_key_password must open it"
    )


def _wrong_host_key(address: SftpAddress, shown: list[paramiko.PKey]) -> InboxError:
    fingerprints = " or ".join(key.fingerprint for key in shown)
    return InboxError(
        f"{address.host} showed another host key than the one expected, so nothing was sent to it. "
        f"Change host_key only if its owner confirms {fingerprints}"
    )


def _unreachable(address: SftpAddress, error: BaseException) -> InboxError:
    why = one_line(getattr(error, "strerror", None) or error, 120) or "it stopped answering"
    return InboxError(f"{address} cannot be reached: {why}. Check that it serves SFTP")
