"""Run the real command, as a user would."""

import atexit
import json
import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import httpx

COMMAND = [sys.executable, "-m", "collector"]


def write_settings(folder, url, text="", **tables):
    """A config.toml for a database. Each keyword is a table, and `text` is added as it is."""
    tables = {"database": {"url": url}, "http": {"listen": "127.0.0.1:0"}} | tables
    lines = [
        f"{name} = {_toml(value)}" for name, value in tables.items() if not isinstance(value, dict)
    ]
    for name, table in tables.items():
        if isinstance(table, dict):
            nested = name == "sources"
            for title, keys in table.items() if nested else [("", table)]:
                lines.append(f"[{name}.{title}]" if nested else f"[{name}]")
                lines += [f"{key} = {_toml(v)}" for key, v in keys.items() if v is not None]
    path = folder / "config.toml"
    path.touch(0o600)
    path.write_text("\n".join([*lines, text]), encoding="utf-8")
    return path


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(k)} = {_toml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(
        os.fspath(value) if isinstance(value, os.PathLike) else value, ensure_ascii=False
    )


def collector(*arguments, config=None, expect=0, **options):
    """Run a command to its end, and check its exit status."""
    command = [*COMMAND, *map(str, arguments), *(["--config", str(config)] if config else [])]
    result = subprocess.run(command, capture_output=True, text=True, timeout=180, **options)
    assert result.returncode == expect, result.stdout + result.stderr
    assert "Traceback" not in result.stderr
    return result


@contextmanager
def daemon(config, name="daemon", **options):
    """`collector run`, whose output is in the file `process.log`. It is stopped on the way out."""
    log = config.with_name(f"{name}.log")
    with log.open("a") as output:
        command = [*COMMAND, "run", "--config", str(config)]
        process = subprocess.Popen(command, stdout=output, stderr=output, **options)
    process.log = log
    try:
        yield process
    except BaseException:
        print(log.read_text()[-6000:])
        raise
    finally:
        process.terminate()
        try:
            process.wait(20)
        finally:
            process.kill()


def eventually(condition, seconds=120):
    """Wait for a condition, and return what it gave. The limit is only there to end a failure."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.1)
    return result


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def free_port():
    """A port that stays bound, so that the kernel gives it to no one else.

    Nothing listens on it, and a server that sets SO_REUSEADDR can.
    """
    holder = socket.socket()
    atexit.register(holder.close)
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    return holder.getsockname()[1]


def get(port, path):
    """The status and text of one of the daemon's pages. The status is 0 if it does not listen."""
    try:
        reply = httpx.get(f"http://127.0.0.1:{port}{path}", trust_env=False, timeout=30)
    except httpx.ConnectError:
        return 0, ""
    return reply.status_code, reply.text
