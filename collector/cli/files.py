"""The commands `import` and `inspect`."""

from datetime import UTC, datetime
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from collector.cli.common import ConfigOption, app, complain, err, out, progress, read_settings
from collector.cli.inspecting import print_contents
from collector.model.contents import Contents, DocumentState
from collector.model.errors import one_line
from collector.model.precedence import Tally
from collector.store import opening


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
    print_contents(contents)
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
    is_refused = all(part.is_unsupported and not part.is_tolerated for part in contents.parts)
    return bool(batch.rejected) or is_refused or contents.state is DocumentState.UNREADABLE
