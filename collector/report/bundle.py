"""Gather the files of a report. Every text goes through the mask on its way in."""

import json
import platform
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import date, timedelta
from importlib import metadata
from pathlib import Path
from typing import Any

from pydantic import BaseModel, SecretStr

from collector.config import loading
from collector.config.fields import leaves
from collector.config.settings import Settings
from collector.config.source import EndpointSettings
from collector.daemon import overview
from collector.daemon.provider import Providers
from collector.files.envelopes import Member, unwrap
from collector.files.reading import FileReader
from collector.model.errors import Unreadable
from collector.model.version import VERSION
from collector.parsing.text import decode
from collector.report import evidence
from collector.report.masking import Mask
from collector.report.skeleton import skeleton
from collector.store import archive, migrating, opening
from collector.store.database import Database

_LONGEST_LIST, _MEMBERS = 5, 5
# Both are too free, and too many, to be of use once masked.
_COUNTED_SETTINGS = ("points", "portfolios")


class Report:
    def __init__(self, config: Path | None, providers: Providers) -> None:
        self._providers = providers
        self.files: dict[str, str] = {}
        self.failures: list[str] = []
        """Why a part is missing. The report has these masked."""
        self._mask = Mask()
        self._aliases: dict[str, str] = {}
        self._versions = _versions()
        with self._optional("the settings"):
            settings = loading.load(config, providers.kinds, provider_secrets=False)
            self._learn(settings)
            with self._optional("the database"), opening.connect(settings) as database:
                self._add_database(settings, database)
            self._add("settings.json", self._settings(settings))
        self.files["versions.json"] = json.dumps(self._versions, indent=2)
        if self.failures:
            self.files["failures.txt"] = self._mask.text("\n".join(self.failures))

    @contextmanager
    def _optional(self, part: str) -> Iterator[None]:
        """A report is wanted most when something is broken, be it by a fault of ours."""
        try:
            yield
        except Exception as error:
            self.failures.append(f"Left out {part}. {type(error).__name__}: {error}")

    def _learn(self, settings: Settings) -> None:
        found = list(leaves(settings))
        self._mask.hide_secrets(v.get_secret_value() for _, v in found if isinstance(v, SecretStr))
        self._mask.hide_names(str(v) for key, v in found if v and key.endswith((".name", ".site")))
        self._mask.hide_names(settings.portfolios or ())
        self._mask.hide_secrets(s.account for s in settings.sources_of(EndpointSettings).values())

    def _add_database(self, settings: Settings, database: Database) -> None:
        with database.transaction() as tx:
            self._versions["PostgreSQL"] = tx.info.server_version
        migrating.require_current(database)
        with database.transaction() as tx:
            self._mask.hide_names(evidence.names(tx))
            unread, calls = evidence.unread(tx), evidence.calls(tx)
        for number, (original_id, cause) in enumerate(unread, 1):
            with self._optional(f"unread/{number:02}"), database.transaction() as tx:
                if archived := archive.get(tx, original_id):
                    self._add_unread(f"unread/{number:02}", archived, cause, settings)
        self._add("calls.json", calls)
        self._add("status.json", overview.read(settings, self._providers, database).as_json())

    def _add_unread(
        self, folder: str, archived: archive.Archived, cause: str, settings: Settings
    ) -> None:
        original = archived.original
        name, described = original.file_name or "reply", []
        try:
            keys = FileReader.of(self._providers.readers(), settings).instructions.keys
            members = unwrap(name, original.body, keys)
        except Unreadable as error:
            members = [Member(name, b"", flaw=str(error))]
        for number, member in enumerate(members[:_MEMBERS], 1):
            notes = [member.flaw or ""]
            if not member.flaw:
                try:
                    text, notes = skeleton(decode(member.body), self._mask)
                    self.files[f"{folder}/{number}.txt"] = text
                except Unreadable as error:
                    notes = [str(error)]
            facts = {"bytes": len(member.body), "encrypted": member.encrypted}
            described.append({"file": member.name, **facts, "notes": notes})
        about = {"source": original.source, "received_at": archived.received_at, "file": name}
        about |= {"cause": cause, "hints": original.hints, "member_count": len(members)}
        self._add(f"{folder}/about.json", about | {"members": described})

    def _settings(self, settings: Settings) -> dict[str, object]:
        def shown(key: str, value: object) -> object:
            if key in _COUNTED_SETTINGS and isinstance(value, dict | tuple):
                return len(value)
            if isinstance(value, BaseModel | Mapping):
                pairs = value.items() if isinstance(value, Mapping) else value
                return {name: shown(name, child) for name, child in pairs}
            if isinstance(value, tuple):
                more = [{"more": len(value) - _LONGEST_LIST}] * (len(value) > _LONGEST_LIST)
                return [shown(key, child) for child in value[:_LONGEST_LIST]] + more
            return value

        sources = [{"source": n, "settings": shown("", s)} for n, s in settings.sources.items()]
        others = {key: shown(key, value) for key, value in settings if key != "sources"}
        return others | {"sources": sources}

    def _add(self, name: str, content: object) -> None:
        self.files[name] = json.dumps(self._masked("", content), indent=2, ensure_ascii=False)

    def _masked(self, key: str, value: Any) -> Any:
        """Its keys are ours, and its numbers are counts and settings: no value of a meter."""
        if isinstance(value, Mapping):
            return {name: self._masked(name, child) for name, child in value.items()}
        if isinstance(value, list | tuple):
            return [self._masked(key, child) for child in value]
        if value is None or isinstance(value, int | float):
            return value
        if isinstance(value, date | timedelta):
            return str(value)
        if isinstance(value, SecretStr):
            return "[secret]"
        if key in ("source", "sources", "name"):
            return self._aliases.setdefault(value, f"name-{len(self._aliases) + 1}")
        if key == "version":
            return value
        return self._mask.label(value) if key == "error_code" else self._mask.text(str(value))


def _versions() -> dict[str, object]:
    required = [text for text in metadata.requires("collector") or () if "extra ==" not in text]
    libraries = [re.split(r"[^\w.-]", text)[0] for text in required]
    return {
        "collector": VERSION,
        "Python": platform.python_version(),
        "system": f"{platform.system()} {platform.machine()} {' '.join(platform.libc_ver())}",
        "libraries": {name: metadata.version(name) for name in libraries},
    }
