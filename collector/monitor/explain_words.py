"""An explanation as people read it. The command and the page only lay these words out."""

from datetime import datetime
from typing import NamedTuple

from collector.model.time import Minute, to_minute
from collector.monitor import words
from collector.monitor.explain import Explanation
from collector.store.explain import LoggedCall, Version

_CALLS_SHOWN = 20
_SECONDS = "%a %d %b %H:%M:%S"
_QUALITIES = {
    "A01": "adjusted",
    "A02": "missing",
    "A03": "estimated",
    "A04": "as provided",
    "A05": "incomplete",
}


class Section(NamedTuple):
    title: str
    columns: list[str]
    rows: list[list[str]]
    note: str = ""


class Account(NamedTuple):
    step: str
    state: str
    reason: str
    facts: list[tuple[str, str]]
    problems: list[str]
    sections: list[Section]


def account(found: Explanation) -> Account:
    facts = [
        (
            "Gap",
            f"{gap.cause} from {period}: {words.products(gap.products)}",
        )
        for gap in found.gaps
        for period in [words.period(gap.window, found.now)]
    ]
    facts += _history(found)
    if found.state != "stored":
        facts.append(("Next attempt", attempt(found.next_attempt, found.now)))
    if found.expires_at:
        label = "Expired" if to_minute(found.expires_at) < found.now else "Expires"
        facts.append((label, words.moment(found.expires_at, found.now)))
    columns = ["Product", "Value", "Quality", "Stage", "From", "Received"]
    sections = [
        Section("Values", columns, [_version(value) for value in found.values]),
        Section("Replaced values", [*columns, "Replaced"], [*map(_version, found.revisions)]),
    ]
    start = words.clock(found.step.start, "%a %d %b %Y %H:%M %Z")
    return Account(
        f"{start}, a step of {words.duration(found.step.minutes)}",
        found.state.replace("_", " ").capitalize(),
        found.reason,
        facts,
        found.problems,
        [*(section for section in sections if section.rows), _calls(found.calls)],
    )


def attempt(when: datetime | None, now: Minute) -> str:
    if when is None:
        return "none planned"
    return "with one of the next calls" if to_minute(when) <= now else words.moment(when, now)


def _history(found: Explanation) -> list[tuple[str, str]]:
    """How each value that counts came to be, unless it is simply the first that was sent."""
    told = []
    for value in found.values:
        if not value.counts or not value.received_at:
            continue
        when = words.moment(value.received_at, found.now)
        key = (value.product, value.minutes, value.stage)
        earlier = [v for v in found.revisions if (v.product, v.minutes, v.stage) == key]
        if value.stage == "manual":
            told.append(
                ("Overridden", f"by {value.made_by}, {when}, in edit {value.edit}: {value.reason}")
            )
        elif earlier:
            first = earlier[0]
            was = _QUALITIES[first.quality] if first.quality in ("A02", "A05") else _number(first)
            told.append(("Corrected", f"{when}, by {_origin(value)}: the first value was {was}"))
    return list(dict.fromkeys(told))


def _origin(version: Version) -> str:
    return f"{version.source} ({version.file_name})" if version.file_name else version.source or ""


def _number(version: Version) -> str:
    return "none" if version.value is None else f"{words.figure(version.value)} {version.unit}"


def _version(version: Version) -> list[str]:
    quality = f"{version.quality or 'not stated'} {_QUALITIES.get(version.quality or '', '')}"
    return [
        f"{words.products([version.product])}, {version.minutes} min",
        _number(version),
        quality.strip(),
        version.stage + " (hidden)" * (not version.counts and not version.replaced_at),
        _origin(version),
        words.clock(version.received_at, _SECONDS) if version.received_at else "",
        *([words.clock(version.replaced_at, _SECONDS)] if version.replaced_at else []),
    ]


def _calls(calls: list[LoggedCall]) -> Section:
    rows = [
        [
            words.clock(call.started_at, _SECONDS),
            call.source,
            call.reason or call.purpose,
            ": ".join(filter(None, [call.outcome, call.error_code, call.error])),
            call.request_id or "",
            call.provider_call_id or "",
        ]
        for call in calls[-_CALLS_SHOWN:]
    ]
    note = "" if calls else "No call has asked for this step."
    if len(calls) > len(rows):
        note = f"These are the last {len(rows)} of {len(calls):,}: `explain --json` lists them all."
    columns = ["Sent", "Source", "Why", "Outcome", "Our id", "Provider's id"]
    return Section("Calls that asked for it", columns, rows, note)
