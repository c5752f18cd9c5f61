"""What `collector check` tries of an Enedis source. It asks for no meter, and stores no file."""

import os
from collections.abc import AsyncIterator, Iterator
from pathlib import Path

from collector.daemon.threads import in_thread
from collector.daemon.worker import Finding
from collector.enedis import problems
from collector.enedis.inbox.folders import Folder, InboxError
from collector.enedis.inbox.listing import InboxFile, list_inbox, open_inbox, reason
from collector.enedis.ordering.service import OrderService
from collector.enedis.readers import EnedisReaders
from collector.enedis.source import Source
from collector.enedis.store import fleet
from collector.files.reading import FileReader
from collector.model.contents import Contents, DocumentState
from collector.model.errors import one_line
from collector.monitor.words import count

_FILES_TRIED = 10
_SECONDS = 300


async def findings(source: Source, service: OrderService) -> AsyncIterator[Finding]:
    if source.points:
        async for finding in service.check():
            yield finding
        yield _check_load(source)
        each_meter = await source.query(fleet.health, source.name, source.points)
        for problem in problems.of_meters(source, each_meter, source.context.clock.now()):
            yield Finding("warning", "meters", problem.text)
    for finding in await in_thread(lambda: list(_check_inbox(source))):
        yield finding


def _check_load(source: Source) -> Finding:
    ratio = source.settings.load_ratio
    text = f"{ratio:.0%} of what call_interval allows goes on {count(len(source.points), 'meter')}"
    if ratio > 1:
        return Finding("warning", "quota", f"{text}: raise request_every")
    return Finding("ok", "quota", text)


def _check_inbox(source: Source) -> Iterator[Finding]:
    settings = source.settings
    if settings.inbox is None:
        return
    try:
        with open_inbox(settings, settings.inbox, _SECONDS) as folder:
            listed = list_inbox(folder, settings, {}).new
            yield Finding("ok", "inbox", f"{settings.inbox} holds {count(len(listed), 'file')}")
            tried = [_try(source, folder, file) for file in listed[-_FILES_TRIED:]]
    except InboxError as error:
        yield Finding("failed", "inbox", str(error))
        return
    is_read_only = isinstance(settings.inbox, Path) and not os.access(settings.inbox, os.W_OK)
    if is_read_only and settings.remove_after is not None:
        yield Finding("warning", "remove_after", "let collector's user write to the inbox")
    yield _check_keys(source, tried)
    if unmapped := [c for c in tried if c.state is DocumentState.UNMAPPED]:
        yield Finding("warning", "mapping", _about(unmapped[-1]))
    elif any(c.is_ifj and not c.batch.is_empty for c in tried):
        yield Finding("ok", "mapping", "it finds values in the newest IFJ documents")


def _try(source: Source, folder: Folder, file: InboxFile) -> Contents:
    now = source.context.clock.now()
    reader = FileReader.of([EnedisReaders()], source.context.settings, source.name)
    if file.obstacle:
        return reader.refused(file.name, file.obstacle, now)
    try:
        return reader.read(file.name, folder.fetch(file.path), now)
    except OSError as error:
        return reader.refused(file.name, f"it cannot be fetched: {reason(error)}", now)


def _check_keys(source: Source, tried: list[Contents]) -> Finding:
    unreadable = [c for c in tried if c.state is DocumentState.UNREADABLE]
    if unreadable:
        # After a change of key the older files still open, so the newest delivery decides.
        named = [c for c in tried if c.name.lower().startswith("enedis")] or tried
        broken = named[-1].state is DocumentState.UNREADABLE
        text = f"{len(unreadable)} of the newest {len(tried)} files cannot be read. "
        culprit = named[-1] if broken else unreadable[-1]
        return Finding("failed" if broken else "warning", "keys", text + _about(culprit))
    if tried:
        return Finding("ok", "keys", f"they open the newest {count(len(tried), 'file')}")
    if source.settings.keys:
        return Finding(
            "ok", "keys", "they are well formed, and there is no file yet to try them on"
        )
    return Finding("warning", "keys", "there is none, and Enedis encrypts its files: set `keys`")


def _about(contents: Contents) -> str:
    return f"{one_line(contents.name)}: {contents.detail}"
