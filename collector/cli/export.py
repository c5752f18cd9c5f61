import os
import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from datetime import datetime
from pathlib import Path
from typing import IO, Annotated, Any

import typer

from collector.cli.common import (
    ConfigOption,
    app,
    err,
    parse_range,
    parse_time,
    progress,
    read_settings,
)
from collector.export import formats, queries
from collector.export.formats import XLSX_ROWS, Format
from collector.export.selection import Selection, check, points_without_values
from collector.export.table import Table
from collector.model.errors import CollectorError, UsageError, one_line, quoted
from collector.model.time import HOUR
from collector.model.values import Product, point_code
from collector.store import opening
from collector.store.database import Transaction

_FORMAT_OF_SUFFIX = {".parquet": Format.PARQUET, ".xlsx": Format.XLSX}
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
        str | None,
        typer.Option("--from", metavar="T", help="A date or a time, in Paris by default."),
    ] = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="T", help="The end, which is not included.")
    ] = None,
    points: Annotated[
        list[str] | None,
        typer.Option("--point", metavar="P", help="Repeat it for several. By default, all."),
    ] = None,
    portfolio: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only its members, while they belong to it.")
    ] = None,
    products: Annotated[
        list[Product] | None,
        typer.Option(
            "--product",
            metavar="P",
            case_sensitive=False,
            help="Such as active_withdrawn. Repeat it for several. By default, all.",
        ),
    ] = None,
    step: Annotated[
        str | None,
        typer.Option("--step", metavar="STEP", help="Write energy per 15m, 1h, 1d, 1w, 1mo…"),
    ] = None,
    wide: Annotated[
        bool, typer.Option("--wide", help="A column for each point and product.")
    ] = False,
    net: Annotated[
        bool, typer.Option("--net", help="The portfolio's net energy, in place of its members.")
    ] = False,
    since: Annotated[
        int | None,
        typer.Option(
            metavar="CURSOR",
            min=0,
            max=2**63 - 1,
            help="Write what has changed since, and print the next cursor. 0 gives everything.",
        ),
    ] = None,
    form: Annotated[
        Format | None,
        typer.Option("--format", help="By default csv, or as FILE.xlsx or FILE.parquet says."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="By default, standard output.", readable=False),
    ] = None,
    config: ConfigOption = None,
) -> None:
    """Write values, energy per step, or changes, to standard output or a file."""
    selection = Selection(
        *_parse_bounds(start, end, required=since is None),
        points=[one_line(point_code(point)) for point in points or []],
        products=[product.value for product in products or []],
        portfolio=portfolio,
        step=None if step is None else _parse_step(step),
        since=since,
        net=net,
        wide=wide,
    )
    _check_combination(selection)
    output = None if output == Path("-") else output
    form = _choose_format(form, output)
    settings = read_settings(config, provider_secrets=False)
    with opening.for_reading(settings) as database, database.transaction(None) as tx:
        check(tx, selection)
        if not net and (absent := points_without_values(tx, selection)):
            wanted = " or ".join(selection.products) or "value"
            err.print(f"Left out, as no {wanted} is stored for them: {', '.join(absent)}.")
        upto = None if since is None else queries.last_change(tx)
        _write(tx, selection, upto, form, output)
    if upto is not None:
        err.print(f"Next cursor: {upto}")


def _write(
    tx: Transaction, selection: Selection, upto: int | None, form: Format, output: Path | None
) -> None:
    try:
        with (
            queries.read(tx, selection, upto, XLSX_ROWS if form is Format.XLSX else None) as table,
            _destination(output) as file,
            nullcontext(table) if file.isatty() else _counted(table) as counted,
        ):
            formats.write(counted, form, file)
    except queries.TooManyRows:
        raise UsageError(
            f"This export has more than the {XLSX_ROWS:,} rows that Excel holds. Shorten the "
            "range, use --step or --wide, or write CSV or Parquet."
        ) from None


def _parse_bounds(
    start: str | None, end: str | None, *, required: bool
) -> tuple[datetime | None, datetime | None]:
    if start is not None and end is not None:
        return parse_range(start, end)
    if required:
        raise UsageError("Give the range with --from and --to, or a cursor with --since.")
    return (
        None if start is None else parse_time(start, "--from"),
        None if end is None else parse_time(end, "--to"),
    )


def _check_combination(asked: Selection) -> None:
    if asked.since is not None and (asked.step or asked.wide or asked.net):
        raise UsageError("--since writes a row for each change: drop --step, --wide and --net.")
    if asked.net and (asked.portfolio is None or not asked.step):
        raise UsageError("--net needs --portfolio and --step.")
    if asked.net and (asked.points or asked.products or asked.wide):
        raise UsageError("--net sums the whole portfolio: drop --point, --product and --wide.")
    if asked.step and Product.VOLTAGE in asked.products:
        raise UsageError("--step writes energy, and voltage has none: drop one of the two.")


def _parse_step(text: str) -> str:
    for interval, spellings in _STEPS.items():
        if re.fullmatch(spellings, text.replace(" ", ""), re.IGNORECASE):
            return interval
    raise UsageError(
        f"--step {quoted(text)} must be minutes that divide an hour, such as 15m, "
        "or 1h, 1d, 1w or 1mo."
    )


def _choose_format(form: Format | None, output: Path | None) -> Format:
    suffix = output.suffix.lower() if output else ""
    form = form or _FORMAT_OF_SUFFIX.get(suffix, Format.CSV)
    if form in (Format.PARQUET, Format.XLSX) and output is None and sys.stdout.isatty():
        raise UsageError(f"The format {form} is not text: name a file with --output.")
    if suffix in (".xls", ".xlsx", ".ods") and (suffix, form) != (".xlsx", Format.XLSX):
        err.print(f"{output} will hold {form}. For a workbook, give FILE.xlsx and no --format.")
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
