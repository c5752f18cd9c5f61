"""`collector backfill`: store a wanted range, then help any running daemon to serve it."""

from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

from collector.daemon.threads import in_thread
from collector.model import limits
from collector.model.calls import Call
from collector.model.errors import CollectorError, UsageError
from collector.model.spans import Spans
from collector.model.time import PARIS, Window, ceil, floor, to_datetime, to_minute
from collector.model.values import point_code
from collector.rte.cycle import Plan
from collector.rte.planning import backlog, forecast, planner, repair, retries
from collector.rte.planning.enrolment import enrol, new_point, request
from collector.rte.planning.needs import Reason, call_for
from collector.rte.planning.situation import Situation
from collector.rte.problems import direction_text
from collector.rte.settings import RestSettings
from collector.rte.worker import RteWorker

_FAILURES_BEFORE_GIVING_UP = 10
_RESUME = "What is left stays wanted: a running daemon reads it, or run this again to resume."


@dataclass(frozen=True)
class Progress:
    calls: int
    """Those that are left."""
    finish: datetime | None
    refused_minutes: int = 0


class Backfill:
    def __init__(
        self, worker: RteWorker, start: datetime, end: datetime, points: Sequence[str]
    ) -> None:
        self._worker, self._cycle = worker, worker.cycle
        self._named = [point_code(point) for point in points]
        if worker.settings.sandbox:
            raise UsageError(f"{worker.name} is a sandbox source, which has no history.")
        s = self._cycle.situation()
        self.window = _reachable(s, worker.name, start, end)

    def estimate(self) -> Progress:
        """What it would take. This stores nothing and calls no one."""
        s = self._cycle.situation()
        coverage = enrol(s)
        if s.policy.follows_perimeter and not coverage.points:
            # One call serves a perimeter of any size, so any point stands for it.
            coverage = replace(
                coverage, points={c: new_point(s, c) for c in self._named or ["all"]}
            )
        s = replace(s, coverage=coverage)
        return self._progress(
            replace(s, coverage=request(coverage, self._codes(s), Spans.of(*self.window)))
        )

    async def run(self) -> AsyncIterator[Progress]:
        await in_thread(self._worker.register)
        before = _failures(s := await in_thread(self._cycle.situation))
        while s.policy.follows_perimeter and not s.points:
            earlier, s = s, await self._turn(self._discover, before)
            if s.memory.called_at != earlier.memory.called_at and not (_failures(s) or s.points):
                raise CollectorError("The perimeter has no point with data in this range.")
        codes, steps = self._codes(s), Spans.of(*self.window)
        await in_thread(
            self._cycle.ledger.update,
            lambda coverage: request(enrol(replace(s, coverage=coverage)), codes, steps),
        )
        s = await in_thread(self._cycle.situation)
        while (progress := self._progress(s)).calls:
            yield progress
            s = await self._turn(planner.next_wanted_call, before)
        yield progress

    async def _turn(self, plan: Plan, earlier_failures: int) -> Situation:
        if not await self._cycle.turn(plan):
            await self._cycle.clock.sleep(self._cycle.gate.tick.total_seconds())
        s = await in_thread(self._cycle.situation)
        memory, settings = s.memory, self._worker.settings
        if trouble := memory.trouble:
            failures = trouble.failures - earlier_failures * (trouble.failures >= earlier_failures)
            if failures >= (1 if trouble.is_unauthorized else _FAILURES_BEFORE_GIVING_UP):
                raise CollectorError(f"{trouble.error}. {_RESUME}")
        stuck = [obstacle for obstacle in memory.obstacles if obstacle.retries > 2]
        if stuck and self._progress(s).calls and not (retries.narrowing(s) or backlog.wanted(s)):
            raise CollectorError(f"Part of the range makes calls fail: {stuck[0].error}. {_RESUME}")
        if s.only_live_windows:
            raise CollectorError(f"RTE refuses old windows (F05): ask its hotline. {_RESUME}")
        if isinstance(settings, RestSettings) and repair.must_compare(s):
            if memory.direction != "unchecked":
                raise CollectorError(direction_text(memory.direction, settings, settings.repairs))
            if not repair.comparison(s):
                raise CollectorError(
                    f"The direction must first be checked against {settings.repairs}, which has no "
                    "values yet: let `collector run` collect for a few minutes."
                )
        return s

    def _discover(self, s: Situation) -> Call | None:
        """The newest window shows which points the perimeter has."""
        if not planner.may_call(s):
            return None
        end = min(self.window.end, s.newest_step.end)
        start = floor(max(self.window.start, end - s.block), s.policy.step)
        minutes = s.policy.step if _failures(s) else s.block
        return call_for(Reason.SURVEY, Window(start, min(start + minutes, self.window.end)), ())

    def _codes(self, s: Situation) -> list[str]:
        known = {point.code for point in s.points}
        if strangers := [code for code in self._named if code not in known]:
            raise UsageError(
                f"{self._worker.name} does not follow {', '.join(strangers)}: "
                "check the code, or add it to the source's points."
            )
        if not known:
            raise CollectorError(
                f"{self._worker.name} knows no point yet: start `collector run` first."
            )
        return self._named or sorted(known)

    def _progress(self, s: Situation) -> Progress:
        start, end = max(self.window.start, s.oldest), self.window.end
        points = [s.coverage.points[code] for code in self._codes(s)]
        # A mandate's edge takes some probes that no estimate counts.
        is_pending = any(point.backfill_pending.overlaps(start, end) for point in points)
        calls = max(1, forecast.measure(s, "wanted").calls) if is_pending else 0
        alone = s.now + calls * s.policy.interval
        refused = sum(point.refused.within(start, end).minutes for point in points)
        return Progress(
            calls, forecast.finish(s, calls) if planner.a_daemon_reads(s) else alone, refused
        )


def _failures(s: Situation) -> int:
    return s.memory.trouble.failures if s.memory.trouble else 0


def _reachable(s: Situation, name: str, start: datetime, end: datetime) -> Window:
    """The whole steps of a range that are over, or why the provider cannot give them."""
    first, reach, step = to_minute(start), s.policy.limits.reach, s.policy.step
    if reach and first < to_minute(s.now) - reach:
        oldest = to_datetime(s.oldest).astimezone(PARIS).isoformat(timespec="minutes")
        raise UsageError(
            f"{name} is a SOAP source, which reaches back 36 hours: use --from {oldest} or later. "
            f'For older values, backfill an rte-rest source, such as one with repairs = "{name}".'
        )
    if first < limits.OLDEST:
        raise UsageError("--from is before 2000, and RTE has nothing so old.")
    window = Window(max(floor(first, step), s.oldest), min(ceil(to_minute(end), step), s.present))
    if window.minutes <= 0:
        raise UsageError(
            "No step in this range is over yet, and still within the provider's reach."
        )
    return window
