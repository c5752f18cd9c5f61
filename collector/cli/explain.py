import json
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING, Annotated

import typer

from collector.cli.common import ConfigOption, app, out, parse_time, read_settings
from collector.cli.providers import PROVIDERS
from collector.model.time import to_datetime, to_minute
from collector.store import opening

if TYPE_CHECKING:
    from collector.monitor.explain import Explanation


@app.command()
def explain(
    point: Annotated[str, typer.Argument(metavar="POINT", help="Its code, or its name.")],
    time: Annotated[
        str, typer.Argument(metavar="TIME", help="Such as 2026-03-01T14:05, in Paris by default.")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    config: ConfigOption = None,
) -> None:
    """Show one step of one point: its values, or why it has none and what happens next."""
    from collector.daemon import overview
    from collector.monitor.explain import explain

    minute = to_minute(parse_time(time, "TIME"))
    settings = read_settings(config, provider_secrets=False)
    with opening.for_reading(settings) as database:
        state, workers = (
            overview.read(settings, PROVIDERS, database),
            overview.workers(settings, PROVIDERS, database),
        )
        found = explain(database, workers, state.sources, point, minute)
    if found.next_attempt:
        # Such as that no daemon is running to make it.
        found = replace(found, problems=[*state.problems, *found.problems])
    if as_json:
        print(json.dumps(_as_json(found), indent=2, default=_plain))
    else:
        _show(found)


def _as_json(found: "Explanation") -> dict[str, object]:
    return {
        "point": found.point.code,
        "name": found.point.name,
        "ts": to_datetime(found.step.start),
        "minutes": found.step.minutes,
        "state": found.state,
        "reason": found.reason,
        "next_attempt": found.next_attempt,
        "expires_at": found.expires_at,
        "problems": found.problems,
        "gaps": [
            {
                "source": gap.source,
                "products": gap.products,
                "gap_start": to_datetime(gap.window.start),
                "gap_end": to_datetime(gap.window.end),
                "cause": gap.cause,
            }
            for gap in found.gaps
        ],
        "values": [value._asdict() for value in found.values],
        "revisions": [revision._asdict() for revision in found.revisions],
        "calls": [call._asdict() for call in found.calls],
    }


def _plain(value: datetime | timedelta) -> str | float:
    if isinstance(value, timedelta):
        return value.total_seconds()
    return value.astimezone(UTC).isoformat(timespec="seconds")


def _show(found: "Explanation") -> None:
    from collector.monitor.explain_words import account

    told, point = account(found), found.point
    title = f"{point.name} ({point.code})" if point.name else point.code
    out.print(f"{title}, {told.step}", style="bold")
    out.print(f"{told.state}. {told.reason}")
    _columns([*told.facts, *(("Problem", text) for text in told.problems)])
    for section in told.sections:
        out.print(f"\n{section.title}", style="bold")
        if section.rows:
            _columns([section.columns, *section.rows])
        if section.note:
            out.print(f"  {section.note}")


def _columns(rows: Sequence[Sequence[str]]) -> None:
    """Aligned, and never wrapped or cut: an id must be copied whole."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        out.print("  " + "  ".join(map(str.ljust, row, widths)).rstrip())
