"""A figure, and whether it meets its target."""

from typing import NamedTuple


class Result(NamedTuple):
    work: str
    figure: float
    unit: str
    at_most: float | None = None
    at_least: float | None = None

    @property
    def is_missed(self) -> bool:
        too_high = self.at_most is not None and self.figure > self.at_most
        return too_high or (self.at_least is not None and self.figure < self.at_least)

    def __str__(self) -> str:
        line = f"{self.work:<68} {round(self.figure, 2):>7g} {self.unit:<18}"
        for bound, target in (("at most", self.at_most), ("at least", self.at_least)):
            if target is not None:
                line += f" {bound} {target:g}: {'MISSED' if self.is_missed else 'met'}"
        return line.rstrip()
