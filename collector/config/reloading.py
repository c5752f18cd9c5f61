"""Read the settings again, for a daemon that is running."""

from collector.config import loading
from collector.config.placeholders import placeholders
from collector.config.settings import Settings
from collector.config.source import Kinds, SourceSettings
from collector.model.errors import UsageError


def reread(running: Settings, kinds: Kinds) -> tuple[Settings, list[str]]:
    """What the file says now, and a sentence for each change that must wait for a restart.

    Raises UsageError.
    """
    new = loading.load(running.origin.path, kinds)
    if unfilled := [text for text in placeholders(new) if text not in placeholders(running)]:
        raise UsageError("\n".join(unfilled))
    fixed = {
        "state_dir": (running.state_dir, new.state_dir),
        "database.url": (running.database.url, new.database.url),
        "http.listen": (running.http.listen, new.http.listen),
    }
    waiting = [
        f"{key} has changed, which takes a restart." for key, (a, b) in fixed.items() if a != b
    ]
    kept = {
        "state_dir": running.state_dir,
        # A new password goes with the new server.
        "database": new.database if new.database.url == running.database.url else running.database,
        "http": new.http.model_copy(update={"listen": running.http.listen}),
    }
    return new.model_copy(update=kept), waiting


def with_new_secrets(running: Settings, kinds: Kinds) -> tuple[Settings, list[str]]:
    """As `reread`, but edits to the settings themselves wait until someone asks for a reload."""
    assert running.origin.path
    running.origin.note_changes()
    new = loading.parse(running.origin.text, running.origin.path, kinds)
    sources = {name: _with_secrets(s, new.sources[name]) for name, s in running.sources.items()}
    database = running.database
    if new.database.url == database.url:
        database = new.database
    renewed = running.model_copy(update={"sources": sources, "database": database})
    return renewed, []


def _with_secrets(old: SourceSettings, new: SourceSettings) -> SourceSettings:
    return old.model_copy(update={name: getattr(new, name) for name in new.secrets})
