"""The commands `import` and `inspect`."""

from datetime import UTC, datetime
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from collector import registry
from collector.cli.common import ConfigOption, app, complain, err, out, progress, read_settings
from collector.files.contents import Contents, DocumentState
from collector.model.batch import Curve
from collector.model.errors import one_line
from collector.model.indexes import Index, TariffParameter
from collector.model.precedence import Tally
from collector.model.time import to_text
from collector.store import opening

_LISTED = 40


class StampChoice(StrEnum):
    START = "start"
    END = "end"


class InMeansChoice(StrEnum):
    INJECTED = "injected"
    WITHDRAWN = "withdrawn"


StampOption = Annotated[
    StampChoice | None,
    typer.Option(help="Which end of its step a time marks, in a file that does not show it."),
]
InMeansOption = Annotated[
    InMeansChoice | None,
    typer.Option(help='Which way "_in" points in a REST reply. By default, as the settings say.'),
]


@app.command("import")
def import_files(
    paths: Annotated[list[Path], typer.Argument(metavar="FILE...", readable=False)],
    stamp: StampOption = None,
    in_means: InMeansOption = None,
    config: ConfigOption = None,
) -> None:
    """Load providers' files and saved replies, bare, gzipped, zipped or encrypted."""
    from collector.files import importing

    settings, told = read_settings(config), _told(stamp, in_means)
    total, readings, refused = Tally(), Tally(), 0
    with opening.for_writing(settings) as database, progress() as bar:
        instructions = importing.instructions(database, settings).told(**told)
        for path in bar.track(paths, description="Importing"):
            body, contents = importing.read_path(path, instructions, datetime.now(UTC))
            # What cannot be read at all may be anything, so it stays out of the archive.
            if any(part.state is not DocumentState.UNREADABLE for part in contents.parts):
                with database.transaction(None) as tx:
                    stored = importing.store(tx, importing.IMPORT, body, contents, told)
                total, readings = total + stored.tally, readings + (stored.readings or Tally())
                result = summary(stored.tally, stored.readings)
                shown = contents.state if contents.batch.is_empty else result
                out.print(f"{one_line(path)}: {', '.join(contents.formats)}: {shown}")
            refused += _report_trouble(path, contents)
    if len(paths) > 1:
        out.print(f"{len(paths):,} files, {refused:,} with errors: {summary(total, readings)}")
    if refused:
        raise typer.Exit(1)


@app.command()
def inspect(
    path: Annotated[Path, typer.Argument(metavar="FILE", readable=False)],
    stamp: StampOption = None,
    in_means: InMeansOption = None,
    config: ConfigOption = None,
) -> None:
    """Show what `import` would read from a file, and write nothing."""
    from collector.files import importing
    from collector.files.instructions import Instructions

    instructions = Instructions.of(read_settings(config)).told(**_told(stamp, in_means))
    _, contents = importing.read_path(path, instructions, datetime.now(UTC))
    for part in contents.parts:
        out.print(f"{one_line(part.name)}: {part.format}", style="bold")
    # Documents in one zip are alike, so the advice on one is enough.
    advice = (readers.advice(part) for part in contents.parts for readers in registry.readers())
    if lines := next(filter(None, advice), None):
        out.print("", *lines, sep="\n")
    for curve in sorted(contents.batch, key=lambda curve: curve.series):
        _print_curve(curve)
    batch = contents.batch
    _print_readings("indexes", [*map(_index_line, batch.indexes)])
    _print_readings("tariff parameters", [*map(_parameter_line, batch.tariff_parameters)])
    out.print(f"\n{len(batch):,} values, {batch.rejected:,} rejected.")
    if _report_trouble(path, contents):
        raise typer.Exit(1)


def summary(values: Tally, readings: Tally | None) -> str:
    """What became of the values of curves, and of any indexes and tariff parameters."""
    if not readings or readings == Tally():
        return str(values)
    if values == Tally(rejected=values.rejected):
        return f"{readings + values} (indexes and tariff parameters)"
    return f"{values}; indexes and tariff parameters: {readings}"


def _told(stamp: StampChoice | None, in_means: InMeansChoice | None) -> dict[str, Any]:
    return {"stamp": stamp and stamp.value, "in_means": in_means and in_means.value}


def _report_trouble(path: Path, contents: Contents) -> bool:
    """Print what was not read, and say whether anything was refused."""
    name, batch = one_line(path), contents.batch
    for part in contents.parts:
        if part.detail:
            member = f"{one_line(part.name)}: " if len(contents.parts) > 1 else ""
            style = "red" if part.state is DocumentState.UNREADABLE else "yellow"
            err.print(f"{name}: {member}{part.detail}.", style=style)
    for member in contents.skipped:
        err.print(f"{name}: skipped {member}, which is no metering file.", style="yellow")
    for reason in batch.reasons:
        complain(f"{name}: rejected {reason}.")
    if batch.rejected > len(batch.reasons):
        complain(f"{name}: {batch.rejected:,} values were rejected in all.")
    is_foreign = all(part.is_foreign for part in contents.parts)
    return bool(batch.rejected) or is_foreign or contents.state is DocumentState.UNREADABLE


def _print_curve(curve: Curve) -> None:
    point, product, step = curve.series
    numbers = [value for value, _ in curve.readings.values() if value is not None]
    out.print(f"\n{point} {product}, every {step} min", style="bold")
    out.print(
        f"  {len(curve.readings):,} values, {len(curve.readings) - len(numbers):,} missing, "
        f"from {to_text(curve.held.start)} to {to_text(curve.held.end)}"
    )
    if numbers:
        low, high, total = (_figure(pick(numbers)) for pick in (min, max, sum))
        out.print(f"  min {low}, max {high}, sum {total} {product.unit}")
    starts = sorted(curve.readings)
    for index, start in enumerate(starts if len(starts) <= 6 else starts[:3] + starts[-3:]):
        if index == 3 and len(starts) > 6:
            out.print("  …")
        value, quality = curve.readings[start]
        shown = "missing" if value is None else f"{_figure(value)} {product.unit}"
        out.print(f"  {to_text(start)}  {shown}  {quality or ''}".rstrip())


def _print_readings(title: str, lines: list[str]) -> None:
    if lines:
        out.print(f"\n{len(lines):,} {title}", style="bold")
        out.print(*lines[:_LISTED], *["  …"] * (len(lines) > _LISTED), sep="\n")


def _index_line(index: Index) -> str:
    point, *register = index.register
    what, value = " ".join(filter(None, register)), f"{_figure(index.value)} {index.unit}"
    return f"  {point}  {index.read_at:%Y-%m-%dT%H:%M:%SZ}  {what}  {value}  {index.quality}"


def _parameter_line(parameter: TariffParameter) -> str:
    point, read_at, name, value = parameter
    return f"  {point}  {read_at:%Y-%m-%dT%H:%M:%SZ}  {name}  {one_line(value, 80)}"


def _figure(value: float) -> str:
    return f"{value:.3f}".rstrip("0").rstrip(".")
