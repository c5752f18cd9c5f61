"""`collector init`."""

import os
import shlex
import sys
from getpass import getpass
from pathlib import Path
from typing import Annotated

import typer

from collector.cli.common import app, out
from collector.cli.providers import PROVIDERS
from collector.config import starter
from collector.model.errors import UsageError

_SECRETS = ("client_secret", "keys")
_KINDS = ", ".join(PROVIDERS.kinds)


@app.command()
def init(
    file: Annotated[
        Path,
        typer.Argument(metavar="[FILE]", show_default=False, help="By default, ./config.toml."),
    ] = Path("config.toml"),
    kinds: Annotated[
        list[str] | None,
        typer.Option("--source", metavar="KIND", help=f"Once for each, among {_KINDS}."),
    ] = None,
) -> None:
    """Write first settings, which only you can read. On a terminal, it asks for each value."""
    if os.path.lexists(file):
        raise UsageError(f"{file} exists, and is left as it is: edit it, or name another file.")
    is_asking = sys.stdin.isatty()
    if is_asking and not kinds:
        kinds = input(f"Which sources, among {_KINDS}? ").replace(",", " ").split()
    if not kinds:
        raise UsageError(f"Name each source with --source, among {_KINDS}.")
    if is_asking:
        out.print("Press Enter to leave a value for later.")
    text = starter.settings(kinds, _ask if is_asking else lambda *_: "")
    try:
        with open(file, "x", encoding="utf-8", opener=_for_owner_only) as written:
            written.write(text)
    except OSError as error:
        raise UsageError(f"{file} cannot be written: {error.strerror}.") from None
    option = "" if file == Path("config.toml") else f" --config {shlex.quote(str(file))}"
    is_blank = any('"CHANGE"' in line for line in text.splitlines() if not line.startswith("#"))
    first = "fill in what is marked CHANGE, then " if is_blank else ""
    out.print(f"Wrote {file}. Next, {first}run `collector check{option}`.")


def _ask(source: str, key: str, hint: str) -> str:
    prompt = f"{source}.{key}{f' ({hint})' if hint else ''}: "
    return getpass(prompt) if key in _SECRETS else input(prompt)


def _for_owner_only(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)
