from collections import Counter
from typing import Annotated

import typer

from collector.cli.common import (
    ConfigOption,
    app,
    complain,
    err,
    out,
    parse_range,
    parse_time,
    progress,
    read_settings,
)
from collector.cli.files import summary
from collector.cli.providers import PROVIDERS
from collector.model.contents import DocumentState
from collector.model.errors import UsageError, one_line, quoted
from collector.model.precedence import Tally
from collector.store import archive, opening

_LISTED = 20


@app.command()
def replay(
    source: Annotated[
        str | None, typer.Option(metavar="NAME", help='One source only, or "import".')
    ] = None,
    start: Annotated[str | None, typer.Option("--from", metavar="TIME")] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="Exclusive.")] = None,
    yes: Annotated[
        bool, typer.Option("--yes", help="Also where a file then gives fewer values.")
    ] = False,
    config: ConfigOption = None,
) -> None:
    """Parse archived replies and files again, with today's parsers and settings.

    --from and --to take, whole, each one that was received in the range or whose values fall in it.
    """
    from collector.files.replay import Replayer

    settings = read_settings(config)
    if start and end:
        parse_range(start, end)
    first = None if start is None else parse_time(start, "--from")
    last = None if end is None else parse_time(end, "--to")
    states: Counter[DocumentState] = Counter()
    total, readings, regressed, noted = Tally(), Tally(), 0, 0
    with opening.for_writing(settings) as database, progress() as bar:
        with database.transaction(None) as tx:
            known = sorted({"import", *settings.sources, *archive.sources(tx)})
            if source is not None and source not in known:
                raise UsageError(f"--source {quoted(source)} is none of: {', '.join(known)}.")
            ids = archive.find(tx, source, first, last)
        replayer = Replayer(database, PROVIDERS.readers(), settings, allow_fewer=yes)
        for archived in archive.fetch(database, bar.track(ids, description="Replaying")):
            result = replayer.replay(archived)
            states[result.state] += 1
            total += result.tally
            readings += result.readings or Tally()
            regressed += bool(result.regression)
            if result.regression or result.state.is_waiting or result.tally.rejected:
                noted += 1
                if noted <= _LISTED:
                    why = "; ".join(filter(None, [result.regression, result.detail]))
                    err.print(f"{one_line(result.label)}: {why}.", style="yellow")
    if not states:
        out.print("Nothing in the archive matches. It goes back as far as storage.archive_for.")
        return
    counts = ", ".join(f"{count:,} {state}" for state, count in sorted(states.items()))
    out.print(f"Replayed {states.total():,} ({counts}): {summary(total, readings)}")
    if regressed:
        complain(
            f"{regressed:,} would give fewer values than before, and stay as they were. Check the "
            "keys and the mapping. If fewer is right, add --yes."
        )
        raise typer.Exit(1)
