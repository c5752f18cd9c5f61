"""A few seeds of the soak, and proof that its oracle can fail."""

from collections import Counter
from dataclasses import replace
from functools import cache

import pytest

from collector.model.values import MISSING
from collector.net.http import Reply
from collector.rte import cycle
from collector.rte.planning import backlog, planner
from collector.simulator.world import Meter
from tests.system.simulation import rig, soak, twin
from tests.system.simulation.character import TRAITS

IN_MEMORY = (3, 4, 10, 11, 53, 70, 71, 79, 86, 217, 659)
FAULTS = {
    *("outage under 36 h", "outage over 36 h", "restart", "kill in mid-call"),
    *("throttle", "500", "503", "hang", "drip", "drop", "truncate", "html", "expire_tokens"),
    *("late correction", "silent correction", "relapse", "no_data"),
    *("dead meter", "point joined", "point left"),
    *("clock set back", "clock set forward", "spring clock change", "autumn clock change"),
    *("too slow", "spoiled", "ban", "too late to leave", "waits judged"),
    *("Injected", "DatabaseFull"),
    *(f"trait {trait}" for trait in TRAITS),
}


@cache
def verdict_of(seed):
    return soak.judge(seed, brief=True)


def assert_passed(verdict):
    assert not verdict.breaches, str(verdict)
    assert verdict.counts["steps owed"] > verdict.counts["steps stored"] / 2, (
        "too little was demanded"
    )


@pytest.mark.parametrize("seed", IN_MEMORY)
def test_days_of_faults_lose_nothing_that_was_in_reach(seed):
    assert_passed(verdict_of(seed))


@pytest.mark.parametrize(
    "seed",
    [22, 134, 205, 226, 248],
    ids=["late mandate", "hidden limit", "empty surveys", "long review", "no witness"],
)
def test_rare_mixes_of_faults_lose_nothing(seed):
    verdict = soak.judge(seed, brief=True, traits=list(TRAITS)[: list(TRAITS).index("hourly")])
    assert not verdict.breaches, str(verdict)


def test_two_bad_points_and_dropped_ones_lose_nothing_on_rest():
    verdict = verdict_of(370)
    assert not verdict.breaches, str(verdict)


@pytest.mark.parametrize("seed", [55, 68])
def test_postgresql_holds_and_names_what_the_oracle_expects(url, seed):
    assert_passed(soak.judge(seed, url, brief=True))


def test_every_kind_of_fault_really_fires():
    fired = sum((verdict_of(seed).counts for seed in IN_MEMORY), Counter())
    assert not FAULTS - fired.keys()


def test_a_seed_gives_the_same_run_every_time():
    assert soak.judge(53, brief=True) == verdict_of(53)


def let_any_quality_win(monkeypatch):
    def relapsing_when_old(self, steps, at, **options):
        """So that a worse quality is sure to be offered, whatever the timing of the calls."""
        return readings(self, steps, at, **options | {"relapse": at / 60 - steps.start > 12 * 60})

    readings = Meter.readings
    monkeypatch.setattr(Meter, "readings", relapsing_when_old)
    monkeypatch.setattr(twin, "rank", lambda quality: 0)


def forget_the_quota_on_restart(monkeypatch):
    def forgetting(self, *arguments):
        self.quotas.clear()
        attach(self, *arguments)

    attach = twin.Twin.attach
    monkeypatch.setattr(twin.Twin, "attach", forgetting)


def never_backfill(monkeypatch):
    kinds = [kind for kind in planner.KINDS if kind.__module__ != backlog.__name__]
    monkeypatch.setattr(planner, "KINDS", kinds)


def move_the_start_of_history(monkeypatch):
    def hiding(s, call, batch):
        coverage = after_answer(s, call, batch)
        points = {code: replace(p, since=s.present - 60) for code, p in coverage.points.items()}
        return replace(coverage, points=points)

    after_answer = cycle.after_answer
    monkeypatch.setattr(cycle, "after_answer", hiding)


def shift_values_by_a_step(monkeypatch):
    def shifting(self, batch):
        for curve in batch:
            step = curve.series.resolution
            curve.readings = {start - step: value for start, value in curve.readings.items()}
        write(self, batch)

    write = twin.Twin.write
    monkeypatch.setattr(twin.Twin, "write", shifting)


@pytest.mark.parametrize(
    ("sabotage", "breach"),
    [
        (let_any_quality_win, "went down"),
        (forget_the_quota_on_restart, "quota"),
        (never_backfill, "lost"),
        (move_the_start_of_history, "unnamed gap"),
        (shift_values_by_a_step, "invented"),
    ],
)
def test_the_oracle_catches_a_broken_rule_and_says_how_to_reproduce(monkeypatch, sabotage, breach):
    sabotage(monkeypatch)
    verdict = soak.judge(36, brief=True, traits=())
    assert breach in {found.rule for found in verdict.breaches}
    assert "python -m tests.system.simulation.soak --seeds 36 --brief --traits" in str(verdict)


def test_the_oracle_catches_values_that_come_late_with_no_problem_showing(monkeypatch):
    def two_hours_behind(self, steps, at, **options):
        return readings(self, steps, at - 2 * 3600, **options)

    readings = Meter.readings
    monkeypatch.setattr(Meter, "readings", two_hours_behind)
    monkeypatch.setattr(rig.Rig, "problems", lambda self: [])
    verdict = soak.judge(53, brief=True, traits=())
    assert {"late", "looked healthy"} <= {found.rule for found in verdict.breaches}
    assert "calls asked for that step" in str(verdict)


def test_the_oracle_catches_a_stored_placeholder_and_a_wait_cut_short(monkeypatch):
    def padding(self, batch):
        for curve in batch:
            if curve.readings:
                curve.readings[max(curve.readings) + curve.series.resolution] = MISSING
        write(self, batch)

    write = twin.Twin.write
    monkeypatch.setattr(twin.Twin, "write", padding)
    monkeypatch.setattr(Reply, "wait", None)
    verdict = soak.judge(35, brief=True, traits=("placeholders", "ban"))
    assert {"placeholder", "wait cut short"} <= {found.rule for found in verdict.breaches}
