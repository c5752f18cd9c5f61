"""The commands `override`, `undo` and `erase`."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from collector.cli.common import ConfigOption, app, err, out, parse_time, progress, read_settings
from collector.config.settings import Settings
from collector.model.errors import UsageError, quoted
from collector.model.time import Minute, Window, to_minute
from collector.model.values import Product
from collector.monitor import words
from collector.parsing.scalars import cell_number
from collector.store import explain, opening
from collector.store.database import Database
from collector.store.edits import erasing, log, overriding, undoing

PointArgument = Annotated[str, typer.Argument(metavar="POINT", help="Its code, or its name.")]
ReasonOption = Annotated[str, typer.Option(metavar="TEXT", help="It is kept in metering.edits.")]
_FROM = typer.Option("--from", metavar="TIME", help="A date or a time, in Paris by default.")
_TO = typer.Option("--to", metavar="TIME", help="The end, which is not included.")


@app.command()
def override(
    point: PointArgument,
    product: Annotated[
        Product, typer.Option(metavar="P", case_sensitive=False, help="Such as active_withdrawn.")
    ],
    start: Annotated[str, _FROM],
    end: Annotated[str, _TO],
    reason: ReasonOption,
    value: Annotated[
        str | None, typer.Option(metavar="V", help="The mean power, in kW or kvar.")
    ] = None,
    exclude: Annotated[
        bool, typer.Option("--exclude", help="The stored values are wrong, and count as missing.")
    ] = False,
    config: ConfigOption = None,
) -> None:
    """State a value by hand, or exclude wrong ones."""
    if exclude == (value is not None):
        raise UsageError("Give either --value or --exclude.")
    power, reason = None if value is None else _power(value), log.check_reason(reason)
    window = Window(_minute(start, "--from"), _minute(end, "--to"))
    _check_order(*window)
    with _opened(config) as (_, database), database.transaction(None) as tx:
        code = explain.only_point(tx, point).code
        edit = overriding.override(tx, code, product, window, power, reason)
    what = "excluded" if power is None else f"set to {words.figure(power)} {product.unit}"
    out.print(
        f"{words.count(edit.value_count, 'step')} of {code} {product} {what}, "
        f"{words.period(window, to_minute(datetime.now(UTC)))} (edit {edit.id})"
    )


@app.command()
def undo(
    edit_id: Annotated[int, typer.Argument(metavar="ID", help="As metering.edits lists it.")],
    reason: ReasonOption,
    config: ConfigOption = None,
) -> None:
    """Take back an import or an override."""
    reason = log.check_reason(reason)
    with _opened(config) as (_, database), progress() as bar:
        task = bar.add_task("Undoing", total=None)
        edit, undone = undoing.undo(
            database,
            edit_id,
            reason,
            lambda done, total: bar.update(task, completed=done, total=total),
        )
    what = f"import of {undone.file_name}" if undone.file_name else undone.kind
    values = words.count(undone.value_count, "value")
    out.print(f"Took back number {undone.id}, the {what}, which stated {values} (edit {edit.id})")


@app.command()
def erase(
    point: PointArgument,
    reason: ReasonOption,
    start: Annotated[str | None, _FROM] = None,
    end: Annotated[str | None, _TO] = None,
    yes: Annotated[
        bool, typer.Option("--yes", help="Without it, this only says what would go.")
    ] = False,
    config: ConfigOption = None,
) -> None:
    """Delete a point's data for good."""
    first = None if start is None else _minute(start, "--from")
    last = None if end is None else _minute(end, "--to")
    _check_order(first, last)
    reason = log.check_reason(reason)
    with _opened(config) as (settings, database), database.transaction(None) as tx:
        known = explain.only_point(tx, point)
        if yes:
            edit, found = erasing.erase(tx, known.code, first, last, reason)
        else:
            edit, found = None, erasing.survey(tx, known.code, first, last)
    counts = {
        "value": found.values,
        "revision": found.revisions,
        "reading": found.readings,
        "document": found.documents,
    }
    what = f"{', '.join(words.count(n, noun) for noun, n in counts.items())} of {known.code}"
    out.print(
        f"Erased {what} (edit {edit.id})" if edit else f"With --yes, this would erase {what}."
    )
    _print_what_stays(found, settings)
    if known.state != "left" and known.sources != ["import"]:
        out.print(
            f"{', '.join(known.sources)} still follows the point, and will store later values."
        )


def _print_what_stays(found: erasing.Erasure, settings: Settings) -> None:
    if found.still_archived:
        gone = max(at for _, at in found.still_archived) + settings.storage.archive_for
        sources = ", ".join(sorted({name for name, _ in found.still_archived})[:10])
        out.print(
            f"{len(found.still_archived):,} archived replies or files ({sources}) hold it beside "
            f"other values. The last goes with the first compaction after "
            f"{words.clock(gone, '%F %R')}."
        )
    out.print("Backups, and files that are still in an inbox, keep what they hold.")


@contextmanager
def _opened(config: Path | None) -> Iterator[tuple[Settings, Database]]:
    settings = read_settings(config, provider_secrets=False)
    with opening.for_writing(settings) as database:
        err.print(f"In {opening.describe(settings, database)}:")
        yield settings, database


def _minute(text: str, option: str) -> Minute:
    if (moment := parse_time(text, option)).second or moment.microsecond:
        raise UsageError(f"{option} {quoted(text)} must fall on a step, and so on a whole minute.")
    return to_minute(moment)


def _check_order(start: Minute | None, end: Minute | None) -> None:
    if start and end and start >= end:
        raise UsageError("--to must come after --from, and is not itself included.")


def _power(text: str) -> float:
    try:
        if (number := cell_number(text, separator=",", whole=False)) is None:
            raise ValueError(f"{quoted(text)} is not a number")
    except ValueError as error:
        raise UsageError(f"--value {error}.") from None
    return number
