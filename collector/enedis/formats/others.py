"""Enedis's files that hold nothing to load."""

from collector.files.contents import DocumentState, Part
from collector.files.formats import File, Format
from collector.model.batch import Batch


def _is_json(file: File) -> bool:
    from_enedis = file.instructions.delivered or file.encrypted or "enedis" in file.names.lower()
    return file.is_json and (from_enedis or "mesures" in file.json)


def _keep(_: File, part: Part, __: Batch) -> None:
    part.state = DocumentState.STORED


JSON = Format("JSON with no load curve", _is_json, _keep, is_last_resort=True)
