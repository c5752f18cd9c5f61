"""`remove_after`: delete from the inbox the files that were loaded long enough ago."""

import hashlib
from datetime import timedelta

from collector.enedis.inbox.folders import Folder
from collector.enedis.inbox.listing import reason
from collector.enedis.source import Source
from collector.enedis.store import inboxes, meters
from collector.model.errors import one_line

_FILES_A_POLL = 2000


def remove_loaded(source: Source, folder: Folder, age: timedelta, deadline: float) -> None:
    """A file is read once more before it goes: it may have changed and kept its size and time."""
    with source.transaction() as tx:
        due = inboxes.removable(tx, source.name, age, _FILES_A_POLL)
    removed, changed, errors = [], [], {}
    for path, digest in due:
        if source.context.clock.monotonic() > deadline:
            break
        try:
            if hashlib.sha256(folder.fetch(path)).digest() != digest:
                changed.append(path)
                continue
            folder.remove(path)
        except FileNotFoundError:
            continue
        except OSError as error:
            errors[path] = f"{one_line(path.decode(errors='replace'))}: {reason(error)}"
        else:
            removed.append(path)
    if not due:
        return
    with source.transaction() as tx:
        meters.lock(tx)
        # A file that changed is forgotten too, and so the next poll loads it.
        inboxes.forget(tx, source.name, [*removed, *changed])
        inboxes.note_removal_errors(tx, source.name, errors)
    if removed:
        source.log.info("loaded files removed", files=len(removed))
    if errors:
        source.log.warning(
            "loaded files not removed", files=len(errors), first=min(errors.values())
        )
