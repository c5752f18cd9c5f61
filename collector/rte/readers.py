"""RTE's replies, saved as files or archived."""

from typing import Any, ClassVar

from collector.config.settings import Settings
from collector.files.formats import File, Format
from collector.files.readers import Readers
from collector.model.batch import Batch
from collector.model.calls import CallFailure
from collector.model.contents import Part
from collector.model.errors import Unreadable
from collector.model.originals import Original
from collector.parsing.json import parse_json
from collector.parsing.text import decode
from collector.rte.placeholders import Unpublished, without_placeholders
from collector.rte.rest import reply as rest
from collector.rte.settings import RestSettings
from collector.rte.soap import reply as soap


def _is_soap(file: File) -> bool:
    return file.is_xml and (file.mentions("_MarketDocument") or file.mentions("Fault"))


def _read_soap(file: File, _: Part, batch: Batch) -> None:
    try:
        soap.read(file.body, batch)
    except CallFailure as fault:
        raise Unreadable(f"it is a SOAP fault, which holds no values: {fault}") from None


def _read_rest(file: File, part: Part, batch: Batch) -> None:
    if file.instructions.in_means is None:
        raise Unreadable(
            'RTE does not say which way a REST reply\'s "_in" points: add --in-means injected, '
            "or --in-means withdrawn"
        )
    rest.read(file.json, batch, file.instructions.in_means)
    part.json = None  # It holds nothing but its values.


class RteReaders(Readers):
    formats: ClassVar = [
        Format("RTE REST reply", lambda file: rest.is_reply(file.json), _read_rest),
        # Any provider's SOAP fault looks like RTE's.
        Format("RTE SOAP reply", _is_soap, _read_soap, is_last_resort=True),
    ]
    reply_kinds: ClassVar = ("rte-soap", "rte-rest")

    def instructions(self, settings: Settings, source: str | None) -> dict[str, Any]:
        meanings = {s.in_means for s in settings.sources_of(RestSettings).values()}
        return {"in_means": meanings.pop()} if len(meanings) == 1 else {}

    def read_reply(self, reply: Original, settings: Settings, batch: Batch) -> None:
        if reply.hints["kind"] == "rte-soap":
            soap.read(reply.body, batch)
        else:
            source, in_means = settings.sources.get(reply.source), reply.hints["in_means"]
            # The setting may have been mended since. But a repairing source had proven its own.
            if isinstance(source, RestSettings) and not source.repairs:
                in_means = source.in_means
            rest.read(parse_json(decode(reply.body)), batch, in_means, reply.hints["resolution"])
        if unpublished := reply.hints.get("unpublished"):
            batch.curves = without_placeholders(batch, Unpublished(*unpublished)).curves
