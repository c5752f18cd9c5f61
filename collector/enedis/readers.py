"""Enedis's file formats, and what follows when one of its files is stored."""

from typing import Any, ClassVar

from collector.config.settings import Settings
from collector.enedis.formats import history, ifj, others, r4x, r63
from collector.enedis.formats.times import made_at
from collector.enedis.settings import EnedisSettings
from collector.enedis.store import deliveries, documents, meters
from collector.files.contents import UNKNOWN, Contents, DocumentState, Part
from collector.files.instructions import IMPORT
from collector.files.outline import outline
from collector.files.readers import Naming, Readers
from collector.model.precedence import Statement
from collector.store.database import Transaction


class EnedisReaders(Readers):
    formats: ClassVar = [
        r4x.FORMAT,
        r63.JSON,
        r63.CSV,
        history.FORMAT,
        ifj.FORMAT,
        others.JSON,
    ]

    def instructions(self, settings: Settings, source: str | None) -> dict[str, Any]:
        every = settings.sources_of(EnedisSettings)
        sources = [every[source]] if source in every else list(every.values())
        stamps = {s.stamp for s in sources if s.stamp}
        asked = [meter for s in sources for meter in s.meters]
        return {
            "keys": tuple(key for s in sources for key in s.keys),
            "mappings": tuple(s.ifj for s in sources if s.ifj),
            "stamp": stamps.pop() if len(stamps) == 1 else None,
            "curveless": frozenset(m.prm for m in asked if "load_curve" not in m.data),
        }

    def naming(self, name: str) -> Naming:
        return Naming(*ifj.identify(name), made_at(name))

    def advice(self, part: Part) -> list[str]:
        if part.format not in (ifj.FORMAT.name, others.JSON.name):
            return []
        return ["Its paths, for a mapping:", *outline(part.json)]

    def lock(self, tx: Transaction, source: str, contents: Contents) -> None:
        if self._is_listed(source, contents):
            meters.lock(tx)

    def state_of(self, tx: Transaction, original_id: int) -> DocumentState | None:
        return documents.state_of(tx, original_id)

    def record(self, tx: Transaction, source: str, file: Statement, contents: Contents) -> None:
        if self._is_listed(source, contents):
            is_ifj, imported = ifj.holds_ifj(contents), source == IMPORT
            deliveries.record(tx, file.original, contents, is_ifj=is_ifj, imported=imported)

    def _is_listed(self, source: str, contents: Contents) -> bool:
        """Whether it belongs in `metering.documents`, as all that comes to an inbox does."""
        ours = {UNKNOWN, *(each.name for each in self.formats)}
        return source != IMPORT or not ours.isdisjoint(contents.formats)
