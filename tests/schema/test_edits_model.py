"""Replies, imports, edits, replays and compactions in any order, against a model of the docs."""

from datetime import timedelta
from fractions import Fraction
from random import Random
from typing import NamedTuple

import pytest

from collector.cli.providers import PROVIDERS
from collector.config.settings import Settings
from collector.files import importing
from collector.files.replay import Replayer
from collector.model.errors import UsageError
from collector.model.time import PARIS, Window, to_minute
from collector.model.values import Product
from collector.store import archive
from collector.store.edits import erasing, overriding, undoing
from tests.schema.test_energy_model import Value, model
from tests.support import feed
from tests.support.analysis import configure, pack
from tests.support.enedis_files import PRM, r63_csv
from tests.support.values import at, curve, store

START, MINUTES = at("2026-01-15T09:00"), 120
STAGES = ("manual", "validated", "raw")
RANGE = (START, START + timedelta(minutes=MINUTES))
# The point counts for 0.5 through `inner`, times 3 from the second hour on, and once directly.
PORTFOLIOS = f"""
portfolios.inner.members = [{{ point = "{PRM}", coefficient = 0.5 }}]
portfolios.outer.members = [
    {{ portfolio = "inner", coefficient = 3, from = 2026-01-15T10:00:00Z }},
    {{ point = "{PRM}", direction = "withdrawn" }},
]
"""


class Statement(NamedTuple):
    stage: str
    step: int
    values: dict
    edit: int | None


def current(statements):
    """By stage, step and start. A number beats a missing value, unless a person excluded it."""
    found = {}
    for stage, step, values, _ in statements:
        for start, value in values.items():
            if value is not None or stage == "manual" or (stage, step, start) not in found:
                found[stage, step, start] = value
    return found


def measurements(values):
    def standing(stage, value):
        return -1 if (stage, value) == ("validated", None) else STAGES[::-1].index(stage)

    shown = {}
    for (stage, step, start), value in sorted(
        values.items(), key=lambda v: standing(v[0][0], v[1])
    ):
        shown[step, start] = (step, start, value, stage)
    return sorted(shown.values())


def energy(values, start, end):
    """Each minute belongs to the highest stage that covers it."""
    total, free = Fraction(0), set(range(start, end))
    for stage in STAGES:
        steps = [(set(range(t, t + n)), v) for (s, n, t), v in values.items() if s == stage]
        covered = [minutes for minutes, value in steps if value is not None or stage == "manual"]
        owned = free & set().union(*covered) if stage != "raw" else free
        if stage == "manual" and any(v is None and m & owned for m, v in steps):
            return None
        numbers = [
            Value(frozenset(m), Fraction(v)) for m, v in steps if v is not None and m <= owned
        ]
        _, known, _, _, minutes, _ = model(numbers, start, end)
        if minutes < len(owned):
            return None
        total, free = total + Fraction(known), free - owned
    return pytest.approx(float(total))


class Story:
    def __init__(self, database, sql, seed):
        self.database, self.sql, self.random = database, sql, Random(seed)
        self.statements, self.erased = [], set()

    def draw(self):
        step = self.random.choice([10, 10, 30])
        first = self.random.randrange(0, MINUTES, step)
        last = self.random.choice([MINUTES, self.random.randrange(first, MINUTES, step) + step])
        numbers = [None, *range(1, 40)]
        return step, {start: self.random.choice(numbers) for start in range(first, last, step)}

    def reply(self):
        values = {start: self.random.randint(1, 40) for start in range(0, MINUTES, 10)}
        values = {start: value for start, value in values.items() if start not in self.erased}
        for start, value in values.items():
            store(
                self.database, curve(START + timedelta(minutes=start), [value], point=PRM, step=10)
            )
        self.statements.append(Statement("raw", 10, values, None))

    def import_file(self):
        (step, values), stage = self.draw(), self.random.choice(["raw", "validated"])
        rows = (
            f"{(START + timedelta(minutes=start)).astimezone(PARIS):%F %T};"
            f"{'' if value is None else value * 1000};R;PT{step}M;0"
            for start, value in values.items()
        )
        body = r63_csv(*rows, what=f"PA;CONS;{'BRUT' if stage == 'raw' else 'BEST'};W")
        body += b"\n" * len(self.sql("SELECT FROM metering.edits"))
        with self.database.transaction() as tx:
            [(now,)] = tx.execute("SELECT now()")
            contents = importing.reader(self.database, PROVIDERS.readers(), Settings()).read(
                "f", body, now
            )
            _, edit = importing.import_file(tx, body, contents, {})
        self.statements.append(Statement(stage, step, values, edit.id))

    def override(self):
        first, value = self.random.randrange(0, MINUTES, 30), self.random.choice([None, 5, 50])
        window = Window(to_minute(START) + first, to_minute(START) + first + 30)
        try:
            with self.database.transaction() as tx:
                edit = overriding.override(tx, PRM, Product.ACTIVE_WITHDRAWN, window, value, "x")
        except UsageError:
            assert not current(self.statements)
            return
        step = 30 // edit.value_count
        values = dict.fromkeys(range(first, first + 30, step), value)
        self.statements.append(Statement("manual", step, values, edit.id))

    def undo(self):
        if undoable := [statement for statement in self.statements if statement.edit]:
            self.statements.remove(chosen := self.random.choice(undoable))
            undoing.undo(self.database, chosen.edit, "x")

    def erase(self):
        first = self.random.randrange(0, MINUTES, 30)
        with self.database.transaction() as tx:
            erasing.erase(tx, PRM, to_minute(START) + first, to_minute(START) + first + 30, "x")
        self.erased |= set(range(first, first + 30))
        for statement in self.statements:
            for start in range(first, first + 30):
                statement.values.pop(start, None)

    def replay(self):
        with self.database.transaction() as tx:
            originals = archive.find(tx, "import", None, None)
        for archived in archive.fetch(self.database, originals):
            Replayer(self.database, PROVIDERS.readers(), Settings()).replay(archived)

    def compact(self):
        pack(self.database)


@pytest.mark.parametrize("seed", range(6))
def test_any_mix_of_values_and_edits_agrees_with_an_independent_model(database, sql, seed):
    def shown(source):
        return sql(
            "SELECT extract(epoch FROM resolution)::integer / 60, "
            f"extract(epoch FROM ts - %s)::integer / 60, value, stage FROM {source} ORDER BY 1, 2",
            START,
        )

    def energies(as_of=None):
        query = "SELECT energy FROM metering.energy('1 hour', %s, %s, NULL, %s) ORDER BY ts"
        return [row[0] for row in sql(query, *RANGE, as_of)] or [None, None]

    configure(database, PORTFOLIOS)
    story, copy, history = Story(database, sql, seed), feed.Copy(), []
    story.reply()
    actions = [
        "reply",
        *["import_file"] * 4,
        *["override", "undo"] * 2,
        "erase",
        "replay",
        "compact",
    ]
    for action in story.random.choices(actions, k=16):
        getattr(story, action)()
        values = current(story.statements)
        expected = [energy(values, 0, 60), energy(values, 60, 120)]
        assert (shown("metering.measurements"), energies()) == (measurements(values), expected), (
            action
        )
        net = sql("SELECT -net_energy FROM metering.portfolio('outer', '1 hour', %s, %s)", *RANGE)
        assert [x and x / share for (x,), share in zip(net, (1, 2.5), strict=True)] == expected
        copy.follow(sql)
        assert copy.rows == feed.measurements(sql), action
        history.append((sql("SELECT now()")[0][0], values))
        if action == "erase":
            history = history[-1:]
    for moment, values in history:
        assert shown(f"metering.as_of('{moment}')") == measurements(values)
        assert energies(moment) == [energy(values, 0, 60), energy(values, 60, 120)]
