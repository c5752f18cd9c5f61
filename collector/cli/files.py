"""The commands `import` and `inspect`."""

import inspect as signatures
from collections.abc import Callable, Collection
from contextlib import closing
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.progress import Progress

from collector.cli.common import ConfigOption, app, complain, err, out, progress, read_settings
from collector.cli.providers import PROVIDERS
from collector.cli.table_options import Options
from collector.config.settings import Settings
from collector.model.batch import Batch
from collector.model.contents import UNKNOWN, Contents, DocumentState
from collector.model.errors import Unreadable, one_line
from collector.model.precedence import Tally
from collector.model.values import Stage
from collector.store import labels, opening
from collector.store.database import Database

if TYPE_CHECKING:
    from collector.files.reading import FileReader
    from collector.files.tables.reading import TableReading


def _with_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command each field of `Options` in the place of its `**options`."""
    *own, _ = signatures.signature(command).parameters.values()
    shared = signatures.signature(Options).parameters.values()
    command.__signature__ = signatures.Signature([*own, *shared])  # type: ignore[attr-defined]
    command.__annotations__ |= Options.__annotations__
    return command


@app.command("import")
@_with_options
def import_files(
    paths: Annotated[list[Path], typer.Argument(metavar="FILE...", readable=False)],
    config: ConfigOption = None,
    **options: Any,
) -> None:
    """Load providers' files, an export, or any table."""
    from collector.files import importing

    settings, given = read_settings(config), Options(**options)
    given.layout()
    with opening.for_writing(settings) as database, progress() as bar:
        err.print(f"Importing into {opening.describe(settings, database)}.")
        reader = importing.reader(database, PROVIDERS.readers(), settings).told(**given.told)
        with database.transaction() as tx:
            opener = _Opener(settings, given, reader, labels.inverted(tx))
        run, failed = _Import(database, opener, bar), 0
        for path in bar.track(paths, description="Files") if len(paths) > 1 else paths:
            failed += not run.load(path)
    if len(paths) > 1:
        counts = summary(run.values, run.readings)
        out.print(f"{len(paths):,} files, {failed:,} with errors: {counts}")
    if failed:
        raise typer.Exit(1)


@app.command()
@_with_options
def inspect(
    path: Annotated[Path, typer.Argument(metavar="FILE", readable=False)],
    config: ConfigOption = None,
    **options: Any,
) -> None:
    """Show what `import` would read, and write nothing."""
    from collector.cli import inspecting
    from collector.files.reading import FileReader

    settings, given = read_settings(config), Options(**options)
    reader = FileReader.of(PROVIDERS.readers(), settings).told(**given.told)
    try:
        found = _Opener(settings, given, reader, ()).open(path)
        if isinstance(found, tuple):
            contents = found[1]
            inspecting.print_contents(contents)
            if contents.formats == [UNKNOWN] and path.is_file():
                inspecting.print_unknown_table(path)
            is_sound = _report(path, contents)
        else:
            with closing(found.spool):
                with progress() as bar:
                    _read(found, bar)
                inspecting.print_table(path, found)
            is_sound = _report_rejected(path, found.batch)
    except Unreadable as error:
        complain(f"{one_line(path)}: {error}.")
        is_sound = False
    if not is_sound:
        raise typer.Exit(1)


@dataclass
class _Opener:
    settings: Settings
    given: Options
    reader: "FileReader"
    inverted: Collection[str]

    def open(self, path: Path) -> "TableReading | tuple[bytes, Contents]":
        """A table that has yet to be read, or any other file with its contents."""
        now = datetime.now(UTC)
        if layout := self.given.layout():
            from collector.files.tables.importing import as_told

            return as_told(path, layout, self.settings, now)
        # An export may be too large to read whole, unless it is a workbook.
        is_large = path.is_file() and path.stat().st_size > 2**24 and path.suffix != ".xlsx"
        if is_large and (table := self._export(path, now)):
            return table
        body, contents = self.reader.read_path(path, now)
        if not is_large and path.is_file() and contents.formats == [UNKNOWN]:
            return self._export(path, now) or (body, contents)
        return body, contents

    def _export(self, path: Path, now: datetime) -> "TableReading | None":
        from collector.files.tables.importing import as_export

        return as_export(path, self.inverted, Stage(self.given.stage or Stage.RAW), now)


@dataclass
class _Import:
    database: Database
    opener: _Opener
    bar: Progress
    values: Tally = field(default_factory=Tally)
    readings: Tally = field(default_factory=Tally)

    def load(self, path: Path) -> bool:
        """Says whether all went well."""
        try:
            if isinstance(found := self.opener.open(path), tuple):
                return self._load_file(path, *found)
            with closing(found.spool):
                return self._load_table(path, found)
        except Unreadable as error:
            complain(f"{one_line(path)}: {error}.")
            return False

    def _load_file(self, path: Path, body: bytes, contents: Contents) -> bool:
        from collector.files.importing import import_file

        # What cannot be read at all may be anything, so it stays out of the archive.
        if all(part.state is DocumentState.UNREADABLE for part in contents.parts):
            return _report(path, contents)
        with self.database.transaction(None) as tx:
            stored, edit = import_file(tx, body, contents, self.opener.given.told)
        if stored.regression:
            remedy = f" To read it this way, run `collector undo {edit.id}` first." if edit else ""
            complain(f"{one_line(path)}: nothing was changed, as {stored.regression}.{remedy}")
        elif edit:
            self.values += stored.tally
            self.readings += stored.readings or Tally()
            shown = (
                contents.state
                if contents.batch.is_empty
                else summary(stored.tally, stored.readings)
            )
            out.print(f"{one_line(path)}: {', '.join(contents.formats)}: {shown} (edit {edit.id})")
        return _report(path, contents) and not (stored.regression or contents.batch.is_empty)

    def _load_table(self, path: Path, table: "TableReading") -> bool:
        from collector.files.tables.importing import store

        _read(table, self.bar)
        task = self.bar.add_task("Storing values", total=table.spool.count)
        told = repr(self.opener.given.layout() or self.opener.given.told["stage"])
        try:
            tally, edit = store(self.database, path, table, told, partial(self.bar.advance, task))
        finally:
            self.bar.remove_task(task)
        self.values += tally
        out.print(f"{one_line(path)}: {table.plan.name}: {tally} (edit {edit.id})")
        if self.opener.given.time_column and (
            swapped := sorted({*edit.points} & {*self.opener.inverted})
        ):
            err.print(
                f"{', '.join(swapped[:10])}: inverted in the settings, so the views show these "
                "values in the other direction, as they do the provider's.",
                style="yellow",
            )
        return _report_rejected(path, table.batch)


def _read(table: "TableReading", bar: Progress) -> None:
    task = bar.add_task("Reading values", total=None)
    try:
        table.read(
            lambda done: bar.update(task, completed=(n := table.spool.count), total=n / done)
        )
    finally:
        bar.remove_task(task)


def summary(values: Tally, readings: Tally | None) -> str:
    """What became of the values of curves, and of any indexes and tariff parameters."""
    if not readings or readings == Tally():
        return str(values)
    if values == Tally(rejected=values.rejected):
        return f"{readings + values} (indexes and tariff parameters)"
    return f"{values}; indexes and tariff parameters: {readings}"


def _report(path: Path, contents: Contents) -> bool:
    """Print what was not read, and say whether nothing was refused."""
    name = one_line(path)
    for part in contents.parts:
        if part.detail:
            member = f"{one_line(part.name)}: " if len(contents.parts) > 1 else ""
            style = "red" if part.state is DocumentState.UNREADABLE else "yellow"
            err.print(f"{name}: {member}{part.detail}.", style=style)
    for member in contents.skipped:
        err.print(f"{name}: skipped {member}, which is no metering file.", style="yellow")
    is_foreign = all(part.is_unsupported for part in contents.parts)
    is_read = not is_foreign and contents.state is not DocumentState.UNREADABLE
    return _report_rejected(path, contents.batch) and is_read


def _report_rejected(path: Path, batch: Batch) -> bool:
    for reason in batch.reasons:
        complain(f"{one_line(path)}: rejected {reason}.")
    if batch.rejected > len(batch.reasons):
        complain(f"{one_line(path)}: {batch.rejected:,} values were rejected in all.")
    return not batch.rejected
