"""One RTE source, put together from its settings."""

import hashlib
from collections.abc import AsyncIterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial

from collector.config.settings import Settings
from collector.daemon.context import Context
from collector.daemon.gate import Gate
from collector.daemon.worker import Finding, Job, Worker
from collector.model.status import SourceStatus
from collector.model.time import Minute, floor, in_minutes
from collector.rte.checks import Checker
from collector.rte.credentials import ClientCredentials
from collector.rte.cycle import Cycle
from collector.rte.health import diagnose
from collector.rte.planning.coverage import Coverage
from collector.rte.planning.enrolment import enrol, restarted
from collector.rte.planning.forecast import next_attempt
from collector.rte.planning.policy import SOAP, Policy, rest_limits
from collector.rte.planning.situation import Situation
from collector.rte.rest.api import RestApi
from collector.rte.settings import RestSettings, RteSettings, SoapSettings
from collector.rte.soap.api import SoapApi
from collector.rte.store.ledger import Ledger
from collector.store.sources import Profile


class RteWorker(Worker):
    def __init__(self, name: str, context: Context, soap: Sequence["RteWorker"] = ()) -> None:
        """`soap` holds the sources that this one's direction can be checked against."""
        source = context.settings.sources[name]
        assert isinstance(source, SoapSettings | RestSettings)
        self.name, self.settings = name, source
        policy = policy_of(name, context.settings)
        transport = context.transport(source)
        count_overrun = partial(context.metrics.count_overrun, name)
        gate = Gate(source, context.database, transport, context.clock, count_overrun)
        self.cycle = Cycle(
            name,
            policy,
            SoapApi(source) if isinstance(source, SoapSettings) else RestApi(source),
            ClientCredentials(source, transport),
            gate,
            Ledger(context.database, _profile(name, source, policy), gate.timeout),
            context.clock,
            context.metrics,
        )
        self.checker: Checker = Checker(self.cycle, source, [worker.checker for worker in soap])

    def register(self) -> None:
        def follow(coverage: Coverage, new_history: bool) -> Coverage:
            coverage = replace(coverage, memory=restarted(coverage.memory, _digests(self.settings)))
            situation = Situation(self.cycle.clock.now(), coverage, self.cycle.policy)
            return enrol(situation, new_history=new_history)

        if not self.settings.sandbox:
            self.cycle.ledger.register(follow)

    def jobs(self) -> list[Job]:
        if self.settings.sandbox:
            return []
        # A turn is a token and a call, and a few transactions that may each stall for a while.
        longest = 2 * self.settings.call_timeout + timedelta(minutes=5)
        return [Job("calls", self.cycle.gate.tick, self.cycle.turn, longest, self.settings.quota)]

    def status(self) -> SourceStatus:
        return diagnose(self.name, self.settings, self.cycle.situation(), self.cycle.ledger.gaps())

    def next_attempts(self, point: str, steps: Sequence[Minute]) -> list[datetime | None]:
        s = self.cycle.situation()
        if (followed := next((p for p in s.points if p.code == point), None)) is None:
            return [None] * len(steps)
        return [next_attempt(s, followed, floor(step, s.policy.step)) for step in steps]

    def check(self) -> AsyncIterator[Finding]:
        return self.checker.run()


def policy_of(name: str, settings: Settings) -> Policy:
    source = settings.sources[name]
    assert isinstance(source, RteSettings)
    return Policy(
        limits=SOAP if isinstance(source, SoapSettings) else rest_limits(source.step),
        points=source.points,
        step=source.step,
        history=in_minutes(source.history),
        publication_delay=in_minutes(source.publication_delay),
        interval=source.call_interval,
        recheck=source.recheck,
        repairs=isinstance(source, RestSettings) and source.repairs is not None,
        has_repairer=isinstance(source, SoapSettings) and source.has_repairer,
    )


def _digests(source: RteSettings) -> dict[str, str]:
    """An address or a client's id may be confidential. Secrets are masked in the dump."""
    settings = source.model_dump(mode="json")
    return {key: hashlib.sha256(repr(x).encode()).hexdigest()[:8] for key, x in settings.items()}


def _profile(name: str, source: RteSettings, policy: Policy) -> Profile:
    return Profile(
        name,
        source.kind,
        source.fingerprint,
        policy.step,
        policy.publication_delay,
        policy.history,
        policy.limits.reach,
        source.repairs if isinstance(source, RestSettings) else None,
    )
