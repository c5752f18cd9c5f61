"""Find the settings file, read it, and say in plain words all that is wrong with it."""

import os
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from collector.config import points_file
from collector.config.fields import Mistake, leaves
from collector.config.labels import flatten
from collector.config.origin import Origin
from collector.config.placeholders import placeholders
from collector.config.settings import Settings
from collector.config.source import Kinds
from collector.model.errors import Unreadable, UsageError, one_line
from collector.parsing.text import decode

_PLACES = (Path("config.toml"), Path("/etc/collector/config.toml"))
_LARGEST = 4 * 2**20
_MESSAGES = {
    "string_type": "must be text in quotes",
    "path_type": "must be a path in quotes",
    "bool_type": "must be true or false",
    "bool_parsing": "must be true or false",
    "tuple_type": "must be a list in square brackets",
    "list_type": "must be a list in square brackets",
    "dict_type": "must be a table",
    "model_type": "must be a table",
    "model_attributes_type": "must be a table",
}


def find(given: Path | None) -> Path | None:
    """The file that the user named, or else the first that exists in the usual places."""
    if named := given or os.environ.get("COLLECTOR_CONFIG"):
        return Path(named)
    return next((place for place in _PLACES if os.path.exists(place)), None)  # noqa: PTH110


def load(path: Path | None, kinds: Kinds, *, provider_secrets: bool = True) -> Settings:
    """The settings in a file, or the defaults where there is none.

    Without `provider_secrets`, only the database's secrets have to be readable.
    """
    if path is None:
        return Settings()
    try:
        with path.open("rb") as file:
            return parse(file.read(_LARGEST + 1), path, kinds, provider_secrets=provider_secrets)
    except OSError as error:
        raise UsageError(
            f"{path}: {error.strerror}. Check --config, or write settings with `collector init`."
        ) from None


def parse(data: bytes, path: Path, kinds: Kinds, *, provider_secrets: bool = True) -> Settings:
    if len(data) > _LARGEST:
        raise UsageError(f"{path}: a settings file is at most {_LARGEST // 2**20} MiB.")
    try:
        table = tomllib.loads(decode(data).replace("\r\n", "\n").replace("\r", "\n"))
    except Unreadable as error:
        raise UsageError(f"{path}: {error}.") from None
    except (ValueError, RecursionError) as error:
        raise UsageError(
            f'{path}: this is not TOML: {one_line(error)}. Text goes in straight quotes: key = "…".'
        ) from None
    context = {
        "folder": path.absolute().parent,
        "origin": Origin(path.absolute(), data),
        "secrets": provider_secrets,
        "kinds": kinds,
    }
    try:
        settings = Settings.model_validate(table, context=context)
    except ValidationError as error:
        lines = (f"{path}: {one_line(text, 500)}" for text in _mistakes(table, error))
        raise UsageError("\n".join(lines)) from None
    written: dict[str, str] = {}
    settings.origin.codes = {f"{path}: {key}": code for key, code in _codes(settings)}
    if settings.points_file:
        *merged, written = points_file.merge(
            settings.points_file, settings.points, settings.portfolios
        )
        settings = settings.model_copy(
            update=dict(zip(("points", "portfolios"), merged, strict=True))
        )
    settings.origin.codes |= written
    try:
        flatten(settings.portfolios or {})
    except ValueError as error:
        raise UsageError(f"{path}: {one_line(error, 500)}.") from None
    return settings


def _mistakes(table: dict[str, Any], error: ValidationError) -> Iterator[str]:
    """A placeholder is named as one, and not for whatever else is wrong with its value."""
    try:
        unfilled = placeholders(table)
    except RecursionError:  # No key nests so deep, which the other mistakes say.
        unfilled = []
    yield from unfilled
    for problem in error.errors():
        if not any(text.startswith(f"{_key(problem['loc'])} ") for text in unfilled):
            yield _describe(problem)


def _codes(settings: Settings) -> Iterator[tuple[str, str]]:
    yield from ((f"points.{code}", code) for code in settings.points or ())
    for key, value in leaves({"portfolios": settings.portfolios}):
        if key.endswith("].point") and isinstance(value, str):
            yield key, value


def _describe(problem: ErrorDetails) -> str:
    key, kind = _key(problem["loc"]), problem["type"]
    if isinstance(mistake := problem["input"], Mistake):
        key, message = key + mistake.suffix, mistake.message
    elif kind == "missing":
        message = "is missing: add it"
    elif kind == "value_error":
        message = str(problem["ctx"]["error"])
    else:
        message = _MESSAGES.get(kind) or problem["msg"].replace("Input should", "must")
    return f"{key} {message}".strip() + ("" if message.endswith(("?", ".")) else ".")


def _key(location: tuple[Any, ...]) -> str:
    """The key as the user wrote it, without the steps that pydantic adds."""
    key = ""
    for part in location:
        if isinstance(part, int):
            key += f"[{part + 1}]"
        elif part != "[key]":
            key += f".{part}"
    return key.lstrip(".")
