import os
import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import IO, Annotated, Any

import typer

from collector.cli import export_formats
from collector.cli.common import ConfigOption, app, parse_range, progress, read_settings
from collector.cli.export_formats import Format
from collector.model.errors import CollectorError, UsageError, one_line, quoted
from collector.model.time import HOUR
from collector.model.values import point_code
from collector.store import opening
from collector.store.export import Table, read

_STEPS = {
    "1 hour": "1?(h|hour)",
    "1 day": "1?(d|day)|24h",
    "1 week": "1?(w|week)|7d",
    "1 month": "1?(mo|month)",
    # To pandas and Grafana 1M is a month, so a lone m must be in lower case.
    **{f"{n} minutes": f"{n}((?-i:m)|min|minutes?)" for n in range(1, HOUR + 1) if HOUR % n == 0},
}


@app.command()
def export(
    start: Annotated[
        str, typer.Option("--from", metavar="T", help="A date or a time, in Paris by default.")
    ],
    end: Annotated[str, typer.Option("--to", metavar="T", help="The end, which is not included.")],
    points: Annotated[
        list[str] | None,
        typer.Option("--point", metavar="P", help="Repeat it for several. By default, all."),
    ] = None,
    step: Annotated[
        str | None,
        typer.Option("--step", metavar="STEP", help="Write energy per 15m, 1h, 1d, 1w, 1mo…"),
    ] = None,
    form: Annotated[
        Format | None,
        typer.Option("--format", help="By default csv, or parquet for a FILE.parquet."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="By default, standard output.", readable=False),
    ] = None,
    config: ConfigOption = None,
) -> None:
    """Write values, or energy per step, to standard output or a file."""
    first, last = parse_range(start, end)
    interval = None if step is None else _parse_step(step)
    codes = [one_line(point_code(point)) for point in points or []]
    output = None if output == Path("-") else output
    form = _choose_format(form, output)
    with (
        opening.for_reading(read_settings(config)) as database,
        read(database, first, last, codes, interval) as table,
        _destination(output) as file,
        nullcontext(table) if file.isatty() else _counted(table) as counted,
    ):
        export_formats.write(counted, form, file)


def _parse_step(text: str) -> str:
    for interval, spellings in _STEPS.items():
        if re.fullmatch(spellings, text.replace(" ", ""), re.IGNORECASE):
            return interval
    raise UsageError(
        f"--step {quoted(text)} must be minutes that divide an hour, such as 15m, "
        "or 1h, 1d, 1w or 1mo."
    )


def _choose_format(form: Format | None, output: Path | None) -> Format:
    if form is None:
        form = Format.PARQUET if output and output.suffix.lower() == ".parquet" else Format.CSV
    if form is Format.PARQUET:
        if find_spec("pyarrow") is None:
            raise UsageError(
                "Parquet needs pyarrow: install collector[parquet], or pyarrow itself."
            )
        if output is None and sys.stdout.isatty():
            raise UsageError("Parquet is not text: name a file with --output.")
    return form


@contextmanager
def _destination(path: Path | None) -> Iterator[IO[bytes]]:
    try:
        if path is None:
            # Not sys.stdout's own buffer, which would fail a second time on the way out.
            with os.fdopen(os.dup(sys.stdout.fileno()), "wb") as file:
                yield file
        elif path.exists() and not path.is_file():
            with path.open("wb") as file:
                yield file
        else:
            with _replacing(Path(os.path.realpath(path))) as file:
                yield file
    except BrokenPipeError:
        # The reader, such as `head`, has all that it wants.
        raise typer.Exit from None
    except OSError as error:
        raise CollectorError(
            f"{path or 'Standard output'} cannot be written: {error.strerror or error}. "
            "Check the path, its rights and the free space."
        ) from None


@contextmanager
def _replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes its name only once it is whole."""
    draft = path.with_name(f".export-{os.urandom(4).hex()}.part")
    try:
        with draft.open("xb") as file:
            with suppress(FileNotFoundError):
                shutil.copymode(path, draft)
            yield file
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def _counted(table: Table) -> Iterator[Table]:
    """The same table, with a count of its rows on the terminal."""
    with progress() as bar:
        line = bar.add_task("Rows", total=None)

        def chunks() -> Iterator[list[tuple[Any, ...]]]:
            for chunk in table.chunks:
                yield chunk
                bar.advance(line, len(chunk))

        yield table._replace(chunks=chunks())
