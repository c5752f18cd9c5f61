import sys
from io import BytesIO
from pathlib import Path
from typing import Annotated
from zipfile import ZIP_DEFLATED, ZipFile

import typer

from collector.cli.common import ConfigOption, app, err
from collector.cli.providers import PROVIDERS
from collector.config import loading
from collector.model.errors import CollectorError


@app.command()
def report(
    output: Annotated[
        Path,
        typer.Option(metavar="FILE", help="The zip, or - for standard output.", readable=False),
    ],
    config: ConfigOption = None,
) -> None:
    """Write a zip for a bug report, with no secret, point code, name or meter value."""
    from collector.report.bundle import Report

    made, packed = Report(loading.find(config), PROVIDERS), BytesIO()
    with ZipFile(packed, "w", ZIP_DEFLATED) as archive:
        for name, text in sorted(made.files.items()):
            archive.writestr(name, text.encode(errors="replace"))
    try:
        (sys.stdout.buffer.write if output == Path("-") else output.write_bytes)(packed.getvalue())
    except OSError as error:
        raise CollectorError(f"Cannot write {output}: {error.strerror}.") from None
    for failure in made.failures:
        err.print(failure, style="yellow")
    err.print(f"Wrote {len(made.files)} files to {output}. Look through them before you post it.")
