"""The commands under `collector enedis`."""

import asyncio
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from collector.cli.common import ConfigOption, app, complain, err, out, progress, read_settings
from collector.config.settings import Settings
from collector.enedis.settings import EnedisApiSettings, EnedisSettings, SgeSettings
from collector.model.errors import UsageError, quoted
from collector.model.time import PARIS
from collector.store import opening

if TYPE_CHECKING:
    from collector.enedis.worker import EnedisWorker

enedis = typer.Typer(
    help="Log in to Enedis's Infra-J, log out, or ask for data now.",
    no_args_is_help=True,
    rich_markup_mode=None,
)
app.add_typer(enedis, name="enedis")

SourceOption = Annotated[
    str | None, typer.Option("--source", metavar="NAME", help="Needed if there are several.")
]


@enedis.command()
def login(
    name: SourceOption = None,
    code: Annotated[
        str | None,
        typer.Option(metavar="CODE_OR_URL", help="The code, or the address that holds it."),
    ] = None,
    config: ConfigOption = None,
) -> None:
    """Authorise collector, through a browser. The daemon then keeps the login alive."""
    from collector.enedis.ordering import api

    settings = read_settings(config, required=True)
    name, source = _choose_with_login(settings, name)
    if lacking := [key for key in source.lacking if key != "contact_channel"]:
        raise UsageError(f"A login needs {', '.join(lacking)} in sources.{name}.")
    if code is None:
        out.print("Open this address in a browser, and sign in:\n")
        out.print(api.login_url(source))
        out.print(
            f"\nEnedis then sends you to {source.redirect_uri}?code=…, even if nothing is there."
        )
        err.print("Paste that address: ", end="")
        if not (code := sys.stdin.readline(8192).strip()):
            out.print(f"\nWithin minutes, run: collector enedis login --source {name} --code '…'")
            return
    code = api.code_in(code)
    with _worker(settings, name) as worker:
        warning = asyncio.run(worker.login.begin(code))
    advice = warning or "The daemon must run at least once in six days to keep it so"
    out.print(f"{name} is logged in. {advice}.")


@enedis.command()
def logout(name: SourceOption = None, config: ConfigOption = None) -> None:
    """Revoke the tokens and forget them."""
    settings = read_settings(config, required=True)
    name, _ = _choose_with_login(settings, name)
    with _worker(settings, name) as worker:
        revoked = asyncio.run(worker.login.end())
    out.print(f"{name} is logged out." if revoked else f"{name} was not logged in.")


@enedis.command()
def request(
    name: SourceOption = None,
    points: Annotated[
        list[str] | None, typer.Option("--point", metavar="PRM", help="By default, every meter.")
    ] = None,
    config: ConfigOption = None,
) -> None:
    """Ask now for the last 24 hours, even of a refused meter. The file comes to the inbox."""
    from collector.enedis.ordering.requester import Disposition

    settings = read_settings(config, required=True)
    name, source = _choose(settings, name)
    known = [meter.prm for meter in source.meters]
    if not known:
        raise UsageError(
            f"sources.{name} has no meters: add a [[sources.{name}.meters]] or a meters_file."
        )
    wanted = dict.fromkeys("".join(point.split()) for point in points or known)
    if stranger := next((point for point in wanted if point not in known), None):
        raise UsageError(f"--point {quoted(stranger)} is not in sources.{name}.meters: add it.")
    failed = False
    with _worker(settings, name) as worker, progress() as bar:
        for point in bar.track(wanted, description="Requesting"):
            answer = asyncio.run(worker.requester.ask_now(point))
            if answer.disposition is Disposition.ACCEPTED:
                out.print(f"{point}: request {answer.text} is pending.")
            elif answer.disposition is Disposition.ALREADY_PENDING:
                out.print(f"{point}: already pending. {answer.text}.")
            else:
                complain(f"{point}: {answer.text}.")
                failed = True
    if failed:
        raise typer.Exit(1)


@enedis.command()
def homologate(
    name: SourceOption = None,
    output: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="By default, ./homologation-DATE-TIME.")
    ] = None,
    config: ConfigOption = None,
) -> None:
    """Play SGE's two test cases on its test platform, and print what Enedis's report asks for."""
    from collector.enedis.ordering import homologation

    name, source = _choose(read_settings(config, required=True), name)
    if not isinstance(source, SgeSettings):
        raise UsageError(f'Only a source with kind = "enedis-sge" is homologated: {name} is not.')
    homologation.require_test_platform(name, source)
    folder = output or Path(f"homologation-{datetime.now(PARIS):%Y%m%d-%H%M%S}")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise UsageError(f"{folder} cannot be created: {error.strerror}.") from None

    async def play() -> bool:
        has_failed = False
        async for played in homologation.play(source, folder):
            time = played.sent_at.astimezone(PARIS).isoformat(" ", "seconds")
            out.print(f"{played.case}  {time}  PRM {homologation.PRM}")
            out.print(f"  {played.answer} ({played.verdict})")
            has_failed |= played.has_failed
        return has_failed

    has_failed = asyncio.run(play())
    out.print(f"The requests and replies are in {folder}, for the report to Enedis.")
    if has_failed:
        raise typer.Exit(1)


def _choose(settings: Settings, name: str | None) -> tuple[str, EnedisSettings]:
    sources = settings.sources_of(EnedisSettings)
    if not sources:
        raise UsageError('No source has kind = "enedis" or "enedis-sge": see docs/enedis.md.')
    if name is None and len(sources) == 1:
        return sources.popitem()
    if name is None or name not in sources:
        raise UsageError(f"--source must name an Enedis source: {', '.join(sources)}.")
    return name, sources[name]


def _choose_with_login(settings: Settings, name: str | None) -> tuple[str, EnedisApiSettings]:
    sources = {n: s for n, s in settings.sources_of(EnedisApiSettings).items() if s.needs_login}
    if name is None and len(sources) == 1:
        return sources.popitem()
    name, _ = _choose(settings, name)
    if name not in sources:
        raise UsageError(
            f"{name} has no login, as it uses client credentials or a certificate: "
            "`collector check` tries them."
        )
    return name, sources[name]


@contextmanager
def _worker(settings: Settings, name: str) -> Iterator["EnedisWorker"]:
    import structlog

    from collector.daemon.context import Context
    from collector.enedis.worker import EnedisWorker

    # These commands print what happened themselves.
    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())
    with opening.for_writing(settings) as database:
        worker = EnedisWorker(name, Context(settings, database))
        worker.register()
        yield worker
