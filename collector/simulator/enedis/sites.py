"""The sites behind Enedis's meters. Any PRM has one: a workshop with a solar roof."""

from collections.abc import Iterator
from datetime import datetime
from random import Random

from collector.simulator.enedis.rules import EnedisRules
from collector.simulator.times import MINUTE, moment_of, steps_between
from collector.simulator.world import Row
from collector.simulator.world.curves import Curve, chance


class Sites:
    def __init__(self, seed: int, rules: EnedisRules) -> None:
        self._seed = seed
        self._rules = rules

    def rows(self, prm: str, start: datetime, end: datetime) -> Iterator[Row]:
        """Every product's steps within [start, end): the oracle for what documents hold."""
        step = self._rules.step
        load, roof = self._curves(prm)
        for minute in steps_between(start, end, step):
            _, withdrawn, _, inductive = load.powers(minute, step // MINUTE)
            injected, _, capacitive, _ = roof.powers(minute, step // MINUTE)
            values = {
                "active_withdrawn": withdrawn,
                "inductive_withdrawn": inductive,
                "active_injected": injected,
                "capacitive_injected": capacitive,
                "voltage": 20_000 + int(600 * chance(roof.key, -minute)),
            }
            ts = moment_of(minute)
            for product, value in values.items():
                yield Row(prm, product, step, ts, value, "A04", ts + step)

    def indexes(self, prm: str, at: datetime) -> dict[str, int]:
        """kWh by direction. They grow at a typical rate, not as the exact sum of the curves."""
        load, roof = self._curves(prm)
        hours = at.timestamp() / 3600 - 400_000
        return {"CONS": int(0.5 * load.peak * hours), "PROD": int(0.24 * roof.peak * hours)}

    def _curves(self, prm: str) -> tuple[Curve, Curve]:
        random = Random(f"{prm} {self._seed}")
        return (
            Curve("factory", random.uniform(250, 2_000), False, random.getrandbits(48)),
            Curve("solar", random.uniform(100, 500), False, random.getrandbits(48)),
        )
