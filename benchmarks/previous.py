"""The last release, installed from the repository's history, to guard against regressions."""

import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from benchmarks import history
from benchmarks.results import Result
from collector.store.private.server import PrivatePostgres

_RELEASE, _COMMIT = "1.1.0", "fafef572fe3b672ccf40069b6eac15480fa70810"
_ROOT = Path(__file__).parents[1]
_IMPORTS = "from benchmarks import history; from collector.model.time import Window"
_STORE = """
import gc, sys
from benchmarks.rig import Rig
rig = Rig(sys.argv[1], 100)
gc.freeze()
for number in sys.stdin:
    print(rig.store(rig.window(int(number)), rig.points), flush=True)
"""


def beside(ratio: float) -> Result:
    """Two timings of one thing differ by a tenth, so "no worse" allows for that."""
    return Result(f"    beside {_RELEASE}", ratio, "times", 1.1)


@cache
def _environment() -> dict[str, str]:
    """One in which `collector` and `benchmarks` are its own. It shares our libraries."""
    folder = _ROOT / "build" / f"collector-{_RELEASE}"
    if not (folder / "benchmarks").is_dir():
        shutil.rmtree(folder, ignore_errors=True)
        archive = subprocess.check_output(["git", "archive", _COMMIT], cwd=_ROOT)
        with (
            tempfile.TemporaryDirectory() as source,
            tarfile.open(fileobj=io.BytesIO(archive)) as tar,
        ):
            tar.extractall(source)
            install = ["pip", "install", "--quiet", "--no-deps", "--target", str(folder), source]
            subprocess.run([sys.executable, "-m", *install], check=True)
            shutil.copytree(Path(source, "benchmarks"), folder / "benchmarks")
    return os.environ | {"PYTHONPATH": str(folder)}


def call(function: Callable[..., None], *arguments: object) -> None:
    """Run its own version of a function of `history`."""
    code = f"{_IMPORTS}; history.{function.__name__}(*{arguments!r})"
    subprocess.run([sys.executable, "-P", "-c", code], env=_environment(), check=True)


def create(server: PrivatePostgres, name: str) -> str:
    """The URL of a new, empty database of its own."""
    url = history.clone(server, "template0", name)
    call(history.upgrade, url)
    return url


@contextmanager
def storing(url: str) -> Iterator[Callable[[int], float]]:
    """A function that has its cycle store the reply of a window's number, and gives the seconds."""
    pipe, command = subprocess.PIPE, [sys.executable, "-P", "-c", _STORE, url]
    with subprocess.Popen(command, env=_environment(), stdin=pipe, stdout=pipe, text=True) as rig:

        def store(number: int) -> float:
            assert rig.stdin
            assert rig.stdout
            print(number, file=rig.stdin, flush=True)
            return float(rig.stdout.readline())

        yield store
