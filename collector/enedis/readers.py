"""Enedis's file formats."""

import re
from contextlib import suppress
from datetime import datetime
from typing import Any, ClassVar

from collector.config.settings import Settings
from collector.enedis.formats import (
    draft,
    history,
    ifj,
    large_meter,
    others,
    portal,
    r4x,
    r50,
    r63,
    r64,
    r171,
)
from collector.enedis.settings import EnedisSettings
from collector.files.outline import outline
from collector.files.readers import Naming, Readers
from collector.model.contents import DocumentState, Part
from collector.model.time import PARIS


class EnedisReaders(Readers):
    formats: ClassVar = [
        r4x.FORMAT,
        r50.FORMAT,
        r171.FORMAT,
        r63.JSON,
        r64.JSON,
        r64.CSV,
        portal.FORMAT,
        large_meter.FORMAT,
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
        return Naming(*ifj.identify(name), _made_at(name))

    def advice(self, part: Part) -> list[str]:
        if part.json is None or part.format not in (ifj.FORMAT.name, others.UNKNOWN.name):
            return []
        lines = ["Its paths, for a mapping:", *outline(part.json)]
        if part.state is not DocumentState.LOADED and not part.failed:
            lines += ["", *draft.mapping(part.json, has_point=part.point is not None)]
        return lines


def _made_at(name: str) -> datetime | None:
    """From ENEDIS_…_20260301143000.zip, whatever a browser or a copy has put around that."""
    if found := re.search(r"(?i)enedis_.*_(20[0-9]{12})(?![0-9])", name[:255]):
        with suppress(ValueError):
            return datetime.strptime(found[1], "%Y%m%d%H%M%S").replace(tzinfo=PARIS)
    return None
