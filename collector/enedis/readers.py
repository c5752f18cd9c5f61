"""Enedis's file formats, and what follows when one of its files is stored."""

from typing import Any, ClassVar

from collector.config.settings import Settings
from collector.enedis.formats import draft, history, ifj, others, portal, r4x, r50, r63, r64, r171
from collector.parsing.times import made_at
from collector.enedis.settings import EnedisSettings
from collector.enedis.store import deliveries, documents, indexes, meters
from collector.model.contents import UNKNOWN, Contents, DocumentState, Part
from collector.files.instructions import IMPORT
from collector.files.outline import outline
from collector.files.readers import Naming, Readers
from collector.model.precedence import Statement, Tally
from collector.store.database import Transaction


class EnedisReaders(Readers):
    formats: ClassVar = [
        r4x.FORMAT,
        r50.FORMAT,
        r171.FORMAT,
        r63.JSON,
        r64.JSON,
        r64.CSV,
        portal.FORMAT,
        others.KNOWN,
        r63.CSV,
        history.FORMAT,
        ifj.FORMAT,
        others.UNKNOWN,
    ]

    def instructions(self, settings: Settings, source: str | None) -> dict[str, Any]:
        every = settings.sources_of(EnedisSettings)
        sources = [every[source]] if source in every else list(every.values())
        stamps = {s.stamp for s in sources if s.stamp}
        return {
            "keys": tuple(key for s in sources for key in s.keys),
            "mappings": tuple(s.ifj for s in sources if s.ifj),
            "stamp": stamps.pop() if len(stamps) == 1 else None,
            "asked": {meter.prm: meter.data for s in sources for meter in s.meters},
        }

    def naming(self, name: str) -> Naming:
        return Naming(*ifj.identify(name), made_at(name))

    def advice(self, part: Part) -> list[str]:
        if part.json is None or part.format not in (ifj.FORMAT.name, others.UNKNOWN.name):
            return []
        lines = ["Its paths, for a mapping:", *outline(part.json)]
        if part.state is not DocumentState.LOADED and not part.failed:
            lines += ["", *draft.mapping(part.json, has_point=part.point is not None)]
        return lines

    def lock(self, tx: Transaction, source: str, contents: Contents) -> None:
        if self._is_listed(source, contents):
            meters.lock(tx)

    def state_of(self, tx: Transaction, original_id: int) -> DocumentState | None:
        return documents.state_of(tx, original_id)

    def record(self, tx: Transaction, source: str, file: Statement, contents: Contents) -> Tally:
        if not self._is_listed(source, contents):
            return Tally()
        is_ifj, imported = ifj.holds_ifj(contents), source == IMPORT
        deliveries.record(tx, file.original, contents, is_ifj=is_ifj, imported=imported)
        return indexes.write(tx, file, contents.batch) if contents.was_read else Tally()

    def _is_listed(self, source: str, contents: Contents) -> bool:
        """Whether it belongs in `metering.documents`, as all that comes to an inbox does."""
        ours = {UNKNOWN, *(each.name for each in self.formats)}
        return source != IMPORT or any(p.format in ours or p.is_unsupported for p in contents.parts)
