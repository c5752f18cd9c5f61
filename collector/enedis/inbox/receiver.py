"""Load what arrives in the inbox, each file once, and retry those that waited for a setting."""

import hashlib
from datetime import timedelta

from pydantic import SecretStr

from collector.enedis.inbox.folders import Folder, InboxError
from collector.enedis.inbox.listing import InboxFile, list_inbox, open_inbox, reason
from collector.enedis.inbox.removal import remove_loaded
from collector.enedis.readers import EnedisReaders
from collector.enedis.source import Source
from collector.enedis.store import deliveries, inboxes, meters
from collector.files import importing
from collector.files.reading import FileReader
from collector.files.replay import Replayed, Replayer
from collector.model.contents import Contents, DocumentState
from collector.model.errors import one_line
from collector.model.originals import IMPORT
from collector.store import archive, documents
from collector.store.database import DatabaseDown, Transaction

LONGEST_POLL = timedelta(minutes=5)
"""A poll starts on no further file after this long, and leaves the rest to the next."""

_SMALL_FILE = 2**20


class Receiver:
    def __init__(self, source: Source) -> None:
        self._source, self._name, self._settings = source, source.name, source.settings
        self._context = source.context
        readers, settings = [EnedisReaders()], source.context.settings
        self.reader = FileReader.of(readers, settings, source.name)
        self._replayer = Replayer(source.context.database, readers, settings, timeout=60)
        self._waiting: list[int] | None = None
        # A copy of the table of files, which is too long to read at every poll.
        self._versions: dict[bytes, str] = {}
        self._summary: object = None

    def poll(self) -> None:
        deadline = self._context.clock.monotonic() + LONGEST_POLL.total_seconds()
        problem = None
        try:
            self._take_new(deadline)
        except InboxError as error:
            problem = str(error)
        with self._source.transaction() as tx:
            meters.lock(tx)
            is_news = inboxes.report(tx, self._name, problem)
            inboxes.mark_loaded(tx, self._name)
            if not (problem or self._settings.meters):
                meters.note_success(tx, self._name)
        if problem and is_news:
            self._source.log.error("inbox out of reach", problem=problem)
        self._retry_waiting(deadline)
        with self._source.transaction() as tx:
            meters.lock(tx)
            deliveries.match(tx)

    def _take_new(self, deadline: float) -> None:
        with self._source.transaction() as tx:
            if (summary := inboxes.summary(tx, self._name)) != self._summary:
                self._versions, self._summary = inboxes.versions(tx, self._name), summary
            for path in inboxes.worth_refetching(tx, self._name):
                self._versions[path] = ""
            if self._waiting is None:
                mapping = self._settings.ifj
                maps_readings = bool(mapping and (mapping.indexes or mapping.tariff))
                self._waiting = documents.waiting(tx, self._name, maps_readings=maps_readings)
        if self._settings.inbox is None:
            return
        seconds = 2 * LONGEST_POLL.total_seconds()
        with open_inbox(self._settings, self._settings.inbox, seconds) as folder:
            listing = list_inbox(folder, self._settings, self._versions)
            for file in listing.new:
                if self._context.clock.monotonic() > deadline:
                    break
                self._take(folder, file)
            if gone := self._versions.keys() - listing.paths:
                with self._source.transaction() as tx:
                    meters.lock(tx)
                    inboxes.forget(tx, self._name, gone)
            if (age := self._settings.remove_after) is not None:
                remove_loaded(self._source, folder, age, deadline)

    def _take(self, folder: Folder, file: InboxFile) -> None:
        obstacle = file.obstacle
        try:
            body = b"" if obstacle else folder.fetch(file.path)
        except FileNotFoundError:
            return
        except OSError as error:
            body, obstacle = b"", f"it cannot be fetched: {reason(error)}. Check its owner"
        if self._holds_a_secret(body):
            obstacle = "it holds one of this source's secrets: take it out of the inbox"
        now = self._context.clock.now()
        if obstacle:
            # metering.documents lists only what is archived, so a placeholder is.
            placeholder = b"\0".join([self._name.encode(), file.path])
            self._store(
                file, placeholder, self.reader.refused(file.name, obstacle, now), replay=False
            )
            return
        with self._source.transaction() as tx:
            meters.lock(tx)
            if self._is_done(tx, file, body):
                return
        try:
            self._store(file, body, self.reader.read(file.name, body, now))
        except DatabaseDown:
            raise
        except Exception as error:
            # Whatever is wrong with one file, those behind it must get their turn.
            self._source.log.exception("file not stored", file=one_line(file.name))
            why = f"collector failed on it ({type(error).__name__}): see the log"
            self._store(file, body, self.reader.refused(file.name, why, now))

    def _holds_a_secret(self, body: bytes) -> bool:
        """Whether it is, say, the key saved beside the files. That must stay out of the archive."""
        if len(body) > _SMALL_FILE:
            return False
        text = body.lower()
        named = (getattr(self._settings, name) for name in self._settings.secrets)
        secrets = [*self._settings.keys, *(s for s in named if isinstance(s, SecretStr))]
        spelled = (s.get_secret_value().partition(":")[0].lower().encode() for s in secrets)
        return any(len(secret) >= 16 and secret in text for secret in spelled)

    def _is_done(self, tx: Transaction, file: InboxFile, body: bytes) -> bool:
        """Whether this content was loaded before, under any name and by any process."""
        if not (known := archive.identify(tx, hashlib.sha256(body).digest())):
            return False
        statement = known.statement
        # A document that has been thinned out has no state, and is done.
        if (state := documents.state_of(tx, statement.original)) and state.is_waiting:
            return False
        self._note(tx, file, statement.original, body, readable=True)
        return True

    def _store(
        self, file: InboxFile, body: bytes, contents: Contents, *, replay: bool = True
    ) -> None:
        with self._source.transaction(values=len(contents.batch)) as tx:
            meters.lock(tx)
            if self._is_done(tx, file, body):
                return
            stored = importing.store(tx, self._name, body, contents, {"replay": replay})
            deliveries.match(tx, stored.statement.original)
            readable = contents.state is not DocumentState.UNREADABLE
            self._note(tx, file, stored.statement.original, body, readable=readable)
        if stored.was is not contents.state:
            self._log_file(contents.name, contents.state, contents.detail, stored)

    def _note(
        self, tx: Transaction, file: InboxFile, original_id: int, body: bytes, *, readable: bool
    ) -> None:
        """Record what is at a path. It supersedes a half-uploaded file that was there."""
        earlier = inboxes.unreadable_at(tx, self._name, file.path)
        inboxes.note(tx, self._name, file.path, file.version, original_id)
        if earlier and earlier != original_id and (old := archive.get(tx, earlier)):
            begun = body.startswith(old.original.body.rstrip(b"\0"))
            if readable or begun or old.original.hints.get("replay") is False:
                inboxes.discard(tx, old.statement.original)

    def _retry_waiting(self, deadline: float) -> None:
        """Each start or reload makes a new receiver, which tries each waiting file once."""
        while self._waiting and self._context.clock.monotonic() < deadline:
            with self._source.transaction() as tx:
                state = documents.state_of(tx, self._waiting[-1])
                archived = archive.get(tx, self._waiting[-1])
            original_id = self._waiting.pop()
            if not archived or state in (None, DocumentState.LOADED):
                continue
            imported = archived.original.source == IMPORT
            try:
                result = self._replayer.replay(archived, None if imported else self._name)
            except DatabaseDown:
                self._waiting.append(original_id)
                raise
            if result.state is not state:
                self._log_file(result.label, result.state, result.detail, result)

    def _log_file(
        self,
        name: str,
        state: DocumentState,
        detail: str | None,
        result: importing.StoredFile | Replayed,
    ) -> None:
        self._context.metrics.count_values(self._name, result.tally)
        counts = vars(result.tally) | (
            {"new_readings": result.readings.new} if result.readings else {}
        )
        log = self._source.log.warning if state.is_waiting else self._source.log.info
        log("file", file=one_line(name), state=str(state), detail=detail, **counts)
