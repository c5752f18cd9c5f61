"""`collector check` for an RTE source: a few calls within the quota, which store no value."""

from collections.abc import AsyncIterator, Sequence
from dataclasses import replace

from collector.daemon.threads import in_thread
from collector.daemon.worker import Finding
from collector.model.batch import Batch
from collector.model.calls import Call, CallFailure, Fault, Purpose
from collector.model.time import DAY, HOUR, Window, floor
from collector.monitor.words import count
from collector.rte import problems, sandbox
from collector.rte.cycle import Cycle, Result
from collector.rte.planning import failures, repair
from collector.rte.planning.enrolment import enrol, new_point
from collector.rte.planning.situation import Situation
from collector.rte.settings import RestSettings, RteSettings
from collector.rte.soap.request import POINT_ATTRIBUTES

_ATTEMPTS = 4


class Checker:
    def __init__(self, cycle: Cycle, settings: RteSettings, soap: Sequence["Checker"]) -> None:
        self._cycle, self._settings, self._soap = cycle, settings, soap
        self._s: Situation
        self.sample: Batch | None = None
        """The recent values that this check read, for a REST source to be held against."""

    async def run(self) -> AsyncIterator[Finding]:
        s = await in_thread(self._cycle.situation)
        self._s = replace(s, coverage=enrol(s))
        try:
            await self._cycle.credentials.token(self._cycle.clock.now())
        except CallFailure as refusal:
            yield Finding("failed", "token", f"{refusal}.")
        else:
            yield Finding("ok", "token", "granted")
            async for finding in self._sandbox() if self._settings.sandbox else self._service():
                yield finding
        if self._s.points and not s.policy.repairs:
            yield self._load()

    async def _sandbox(self) -> AsyncIterator[Finding]:
        window, codes = self._recent(), self._codes()
        if isinstance(self._settings, RestSettings):
            yield _finding("sandbox", (await self._ask(window, codes)).answer)
            return
        for number, specimen in sandbox.SPECIMENS.items():
            call = Call(Purpose.PROBE, window, tuple(codes[: self._s.group]), number)
            answer = (await self._cycle.trial(self._s, call, canned=True)).answer
            yield sandbox.judge(f"sandbox {number}", specimen, answer)
            if isinstance(answer, CallFailure) and answer.fault is not Fault.UNREADABLE:
                return

    async def _service(self) -> AsyncIterator[Finding]:
        peer = self._peer()
        shared = sorted({c.series.point for c in peer.sample}) if peer and peer.sample else []
        codes = self._codes() or (shared if self._s.policy.repairs else [])
        if self._s.policy.repairs and not codes:
            yield Finding("warning", "points", "none is known yet: mend the SOAP source first.")
            return
        window = peer.sample.asked if peer and peer.sample and peer.sample.asked else self._recent()
        window = Window(
            floor(window.start, self._s.policy.step), floor(window.end, self._s.policy.step)
        )
        # Points that the SOAP source has too go first, so that this call also shows the direction.
        result = await self._ask(window, sorted(codes, key=lambda code: code not in shared))
        yield _finding("recent values", result.answer)
        if (skew := result.clock_skew) is not None:
            if abs(skew) > problems.SKEW_LIMIT:
                yield Finding("failed", "clock", problems.skew_text(skew))
            else:
                yield Finding("ok", "clock", f"within {abs(skew) + 1:.0f} s of RTE's")
        if isinstance(result.answer, Batch):
            self.sample = result.answer
            async for finding in self._past(result.answer):
                yield finding

    async def _past(self, sample: Batch) -> AsyncIterator[Finding]:
        s, is_rest = self._s, isinstance(self._settings, RestSettings)
        heard = sorted({curve.series.point for curve in sample.curves.values()})
        if s.policy.follows_perimeter:
            points = {code: new_point(s, code) for code in heard} | s.coverage.points
            self._s = replace(s, coverage=replace(s.coverage, points=points))
        # Naming a point here tries the attribute's spelling too, even for a whole perimeter.
        start = floor(s.present - (3 * DAY if is_rest else 35 * HOUR), 30)
        answer = (await self._ask(Window(start, start + 30), (heard or self._codes())[:1])).answer
        if isinstance(answer, CallFailure) and answer.fault is Fault.NOT_RECENT:
            text = f"{answer}. Only live values can be read: give RTE's hotline the call id."
            yield Finding("failed", "old window", text)
        elif isinstance(answer, CallFailure) and answer.fault is Fault.PERIOD_REFUSED:
            yield Finding("warning", "old window", f"{answer}. This is right for a new mandate.")
        else:
            yield _finding("old window", answer)
        if isinstance(self._settings, RestSettings):
            yield self._direction(self._settings, sample)
        elif heard or self._codes():
            yield Finding("ok", "spelling", POINT_ATTRIBUTES[self._s.memory.other_spelling])

    def _direction(self, settings: RestSettings, sample: Batch) -> Finding:
        peer = self._peer()
        if not (peer and peer.sample):
            return Finding("warning", "direction", _unaided(settings, sample))
        theirs = {
            curve.series: {
                t: value for t, (value, _) in curve.readings.items() if value is not None
            }
            for curve in peer.sample
        }
        direction = repair.compare(sample, theirs)
        text = problems.direction_text(direction, settings, peer._cycle.name)
        if direction == "agreed":
            return Finding("ok", "direction", text)
        return Finding("warning" if direction == "inconclusive" else "failed", "direction", text)

    def _load(self) -> Finding:
        s = self._s
        if text := problems.load_text(s):
            return Finding("failed" if s.load > problems.OVERLOADED else "warning", "quota", text)
        return Finding("ok", "quota", f"{s.load:.0%} of it goes on {count(len(s.points), 'point')}")

    def _peer(self) -> "Checker | None":
        """The SOAP source that this one repairs, or else one that has some of its points."""
        for other in self._soap:
            if isinstance(self._settings, RestSettings) and self._settings.repairs:
                if other._cycle.name == self._settings.repairs:
                    return other
            elif any(curve.series.point in self._settings.points for curve in other.sample or ()):
                return other
        return None

    def _codes(self) -> list[str]:
        return [] if self._s.is_whole else [point.code for point in self._s.points]

    def _recent(self) -> Window:
        s = self._s
        start = floor(min(s.newest_step.end - 5, s.present - 30), s.policy.step)
        return Window(start, start + 30)

    async def _ask(self, window: Window, codes: list[str]) -> Result:
        """Call, and call again where the daemon would mend it: in timing, spelling or size."""
        respelled = False
        for _ in range(_ATTEMPTS):
            s = self._s
            is_survey = not codes and s.memory.whole_failures > 1
            end, most = window.start + (s.policy.step if is_survey else s.block), s.group
            call = Call(
                Purpose.PROBE, Window(window.start, min(end, window.end)), tuple(codes[:most])
            )
            result = await self._cycle.trial(s, call, canned=self._settings.sandbox)
            fault = result.refusal.fault if result.refusal else None
            if fault in failures.TOO_MUCH and codes:
                self._s = failures.lesson(s, call, fault) or s
            elif fault in failures.TOO_MUCH and call.window.minutes > s.policy.step:
                self._s = s.remembering(whole_failures=2)
            elif fault is Fault.MISSPELLED and not respelled:
                self._s, respelled = s.remembering(other_spelling=not s.memory.other_spelling), True
            if self._s is s:
                break
        return result


def _finding(subject: str, answer: Batch | CallFailure) -> Finding:
    if isinstance(answer, CallFailure):
        named = f" The points are {', '.join(answer.points[:10])}." if answer.points else ""
        return Finding("failed", subject, f"{answer}.{named}")
    if answer.rejected:
        return Finding(
            "warning", subject, f"{answer.rejected} rejected, such as {answer.reasons[0]}."
        )
    if not len(answer):
        return Finding(
            "warning",
            subject,
            "no data. If RTE is only late, the daemon will find its values. "
            "If not, ask RTE whether the meters are read.",
        )
    points = len({curve.series.point for curve in answer})
    return Finding("ok", subject, f"{len(answer):,} values of {count(points, 'point')}")


def _unaided(settings: RestSettings, sample: Batch) -> str:
    """With no SOAP source to ask, show the user a flow that they will recognise."""
    peaks = [
        (value, curve.series)
        for curve in sample
        for value, _ in curve.readings.values()
        if value and curve.series.product.unit == "kW"
    ]
    text = "There is no SOAP source to confirm in_means."
    if peaks:
        value, series = max(peaks)
        text += (
            f' With "{settings.in_means}", {series.point} shows {value:,.0f} kW {series.product}. '
            "If that site's power flows the other way, change in_means."
        )
    return text
