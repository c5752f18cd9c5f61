"""The options that say how to read a file, which `import` and `inspect` share."""

from dataclasses import dataclass
from datetime import timedelta
from enum import StrEnum
from typing import Annotated, Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import typer

from collector.config.fields import parse_duration
from collector.files.layout import Layout, factor
from collector.model.errors import UsageError, quoted
from collector.model.time import HOUR, PARIS
from collector.model.values import Product, Stage


class StampChoice(StrEnum):
    START = "start"
    END = "end"


class InMeansChoice(StrEnum):
    INJECTED = "injected"
    WITHDRAWN = "withdrawn"


class StageChoice(StrEnum):
    RAW = "raw"
    VALIDATED = "validated"


def _of_tables(name: str, metavar: str | None, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=f"For a table: {text}", case_sensitive=False)


@dataclass(frozen=True)
class Options:
    stamp: Annotated[
        StampChoice | None,
        typer.Option(help="Which end of its step a time marks, in a file that does not show it."),
    ] = None
    in_means: Annotated[
        InMeansChoice | None,
        typer.Option(
            help='Which way "_in" points in a REST reply. By default, as the settings say.'
        ),
    ] = None
    stage: Annotated[
        StageChoice | None, typer.Option(help="For a file that does not state it. By default, raw.")
    ] = None
    time_column: Annotated[
        list[str] | None,
        _of_tables("--time-column", "NAME", "twice if the date and the time stand apart."),
    ] = None
    value_column: Annotated[
        str | None, _of_tables("--value-column", "NAME", "with --point or --point-column.")
    ] = None
    point: Annotated[str | None, _of_tables("--point", "CODE", "whose values it holds.")] = None
    point_column: Annotated[
        str | None, _of_tables("--point-column", "NAME", "each row's code or name.")
    ] = None
    wide: Annotated[bool, _of_tables("--wide", None, "every other column is a point.")] = False
    product: Annotated[
        Product | None, _of_tables("--product", "P", "such as active_withdrawn.")
    ] = None
    step: Annotated[str | None, _of_tables("--step", "STEP", "such as 10m.")] = None
    unit: Annotated[
        str | None, _of_tables("--unit", "U", "W, kW, MW, Wh, kWh, MWh, or var in place of W.")
    ] = None
    timezone: Annotated[
        str | None, _of_tables("--timezone", "ZONE", "of times with no offset. By default, Paris.")
    ] = None

    @property
    def told(self) -> dict[str, Any]:
        """What bears on a provider's file."""
        said = {"stamp": self.stamp, "in_means": self.in_means, "stage": self.stage}
        return {key: choice and choice.value for key, choice in said.items()}

    def layout(self) -> Layout | None:
        """None unless the files are to be read as plain tables. Raises UsageError."""
        of_tables = [k for k, given in vars(self).items() if given and k not in self.told]
        if not of_tables:
            return None
        lacking = [
            k for k in ("time_column", "product", "step", "stamp", "unit") if not vars(self)[k]
        ]
        flags = [f"--{key.replace('_', '-')}" for key in lacking]
        if not (self.wide or self.value_column):
            flags.append("--value-column or --wide")
        elif not (self.wide or self.point or self.point_column):
            flags.append("--point or --point-column")
        if flags or not (self.time_column and self.product and self.step and self.unit):
            raise UsageError(f"A table also needs {', '.join(flags)}: nothing about it is guessed.")
        if self.wide and (self.value_column or self.point or self.point_column):
            raise UsageError(
                "--wide takes the place of --value-column, --point and --point-column."
            )
        if self.point and self.point_column:
            raise UsageError("Give either --point or --point-column.")
        if len(self.time_column) > 2:
            raise UsageError("--time-column comes once, or twice: for the date, then for the time.")
        step = _minutes(self.step)
        try:
            factor(self.unit, self.product, step)
        except ValueError as error:
            raise UsageError(f"--unit {error}.") from None
        return Layout(
            tuple(self.time_column),
            self.product,
            step,
            "start" if self.stamp is StampChoice.START else "end",
            self.unit,
            self.value_column,
            self.point,
            self.point_column,
            _zone(self.timezone) if self.timezone else PARIS,
            Stage(self.stage or Stage.RAW),
        )


def _minutes(text: str) -> int:
    try:
        minutes = parse_duration(text.removesuffix("in")) / timedelta(minutes=1)
    except ValueError:
        minutes = 0
    if minutes < 1 or minutes % 1 or HOUR % minutes:
        raise UsageError(f"--step {quoted(text)} must divide an hour, as 1m, 10m, 15m and 1h do.")
    return int(minutes)


def _zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo("UTC" if name.upper() == "UTC" else name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise UsageError(
            f"--timezone {quoted(name)} is no zone such as UTC or Europe/Paris."
        ) from None
