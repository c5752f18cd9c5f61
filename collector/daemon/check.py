"""`collector check`: the database, and then each source."""

from collections.abc import AsyncIterator, Iterator
from dataclasses import replace

from collector.daemon.context import Context
from collector.daemon.provider import Providers
from collector.daemon.worker import Finding
from collector.model.errors import CollectorError
from collector.store import inspection, labels, opening
from collector.store.backup import direct, programs


async def everything(context: Context, providers: Providers) -> AsyncIterator[Finding]:
    usable = True
    for finding in _database(context):
        usable = usable and finding.level != "failed"
        yield finding
    if not usable:
        # The quota lives in the database, so no call may leave without it.
        yield Finding("warning", "sources", "not checked: mend the database first.")
        return
    for worker in providers.workers(context):
        try:
            async for finding in worker.check():
                yield replace(finding, subject=f"{worker.name}: {finding.subject}")
        except CollectorError as error:
            yield Finding("failed", worker.name, str(error))


def _database(context: Context) -> Iterator[Finding]:
    try:
        server = inspection.describe(context.database)
        skew = abs(server.now - context.clock.now()).total_seconds()
        if problem := _unfit(server):
            raise CollectorError(problem)
        notes = opening.prepare(context.database, context.settings, labels.review)
        has_reader = inspection.describe(context.database).has_reader
    except CollectorError as error:
        yield Finding("failed", "database", str(error))
        return
    text = f"PostgreSQL {server.version}, {server.database} as {server.user}, schema up to date"
    yield Finding("ok", "database", text)
    for note in notes:
        yield Finding("warning", "settings", note)
    try:
        programs.folders(server.version)
        with direct.connect(context.settings) as dumped:
            direct.require_same(context.database, dumped)
    except CollectorError as error:
        yield Finding("warning", "backup", str(error))
    if skew > 60:
        yield Finding(
            "failed", "database", f"its clock is {skew:.0f} s from ours: run NTP on both."
        )
    if not has_reader:
        text = "the role metering_reader is not set up: docs/sql.md has the statements to run."
        yield Finding("warning", "database", text)


def _unfit(server: inspection.Server) -> str | None:
    if server.version < 15:
        return f"This is PostgreSQL {server.version}: upgrade it to 15 or later."
    if not server.writable:
        return "The database is read-only: point database.url at the primary."
    if not server.may_create:
        return (
            f"{server.user} lacks the right to create tables: "
            f"run ALTER DATABASE {server.database} OWNER TO {server.user}."
        )
    return None
