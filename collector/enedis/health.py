"""How an Enedis source is doing, judged by whether values arrive. It calls no one."""

from datetime import datetime, timedelta

from collector.enedis import problems
from collector.enedis.ordering.service import CredentialHealth, OrderService
from collector.enedis.ordering.sge import CONDITIONS_NOT_MET
from collector.enedis.source import Source
from collector.enedis.store import fleet, inboxes, logins, meters
from collector.enedis.store.fleet import MeterHealth
from collector.model.calls import Outcome
from collector.model.contents import DocumentState
from collector.model.status import CREDENTIALS_REFUSED, Gauge, SourceStatus
from collector.model.time import to_datetime
from collector.monitor.words import clock
from collector.store import documents, gaps

_STALE = timedelta(minutes=20)
_DELIVERY = timedelta(minutes=40)
"""A file comes within 30 minutes, and a step lasts up to 10."""
_OUTAGE_CALLS = 3
"""So many orders that fail in a row are an outage, not bad luck."""
_NO_CREDENTIALS = CredentialHealth([], {}, is_refused=False, is_blocking=False)

_METERS = Gauge("enedis_meters", "Meters that the source asks Enedis for.")
_OVERDUE = Gauge("enedis_overdue_requests", "Meters whose last request brought no file in time.")
_INBOX = Gauge("enedis_inbox_unreadable", "1 while the inbox cannot be reached or listed.")
_DOCUMENTS = {
    DocumentState.UNREADABLE: Gauge(
        "enedis_unreadable_documents", "Deliveries that could not be read."
    ),
    DocumentState.UNMAPPED: Gauge(
        "enedis_unmapped_documents", "Deliveries that wait for a mapping."
    ),
}


def status(source: Source, service: OrderService) -> SourceStatus:
    name, settings = source.name, source.settings
    with source.transaction() as tx:
        now = logins.now(tx)
        totals, lacking = meters.totals(tx, name), gaps.summarise(tx, name)
        credentials = service.health(tx) if source.points else _NO_CREDENTIALS
        each_meter = fleet.health(tx, name, source.points)
        outcomes = fleet.last_outcomes(tx, name, _OUTAGE_CALLS) if source.points else []
        not_loaded = documents.not_loaded(tx, name)
        first_failure = fleet.first_call_after(tx, name, totals.last_success)
        inbox = inboxes.outage(tx, name)
        not_removed = inboxes.removal_failures(tx, name)
    arrival = _last_arrival(source, totals, each_meter) or now
    usual_lag = settings.request_every + _DELIVERY
    longest_lag = max(usual_lag + _STALE, settings.request_every + settings.overdue_after)
    is_stale = bool(source.points) and now - arrival > longest_lag
    orders_fail = credentials.is_blocking or _orders_fail(outcomes, each_meter)
    no_files = bool(each_meter) and all(map(_brings_nothing, each_meter))
    beginnings = [
        arrival if is_stale or (no_files and not orders_fail) else None,
        (first_failure or arrival) if orders_fail else None,
        inbox.since if inbox else None,
    ]
    down_since = min(filter(None, beginnings), default=None)

    of_source = [*credentials.problems, *([inbox.problem] if inbox else [])]
    # While the inbox cannot be read, an overdue file may well be in it.
    judged = [meter._replace(last_state=None) for meter in each_meter] if inbox else each_meter
    of_meters = problems.of_meters(source, judged, now)
    idle = _idleness(source, totals.last_success, each_meter, now)
    named = sum(len(problem.points) for problem in of_meters)
    has_cause = inbox or credentials.is_blocking or named >= (len(each_meter) if is_stale else 1)
    if idle and not (inbox or orders_fail):
        of_source.append(idle)
    elif down_since and not has_cause:
        since = clock(arrival)
        of_source.append(f"no value has arrived since {since}: see metering.enedis_requests")
    of_files = [*problems.of_documents(not_loaded), *problems.of_removal(not_removed)]

    backlog = len(source.points) - sum(meter.due_at > now for meter in each_meter)
    unread_from = now if totals.oldest_unread is None else to_datetime(totals.oldest_unread)
    loss_starts_at = unread_from + timedelta(minutes=meters.REACH)
    slack = loss_starts_at - now
    has_curves = any(meter.curves for meter in settings.meters)
    return SourceStatus(
        name,
        settings.kind,
        last_success=totals.last_success,
        newest_value=totals.newest_value,
        usual_lag_seconds=usual_lag.total_seconds() if has_curves else None,
        down_since=down_since,
        backlog_calls=backlog,
        caught_up_at=None if down_since else now + backlog * settings.call_interval,
        expiry_slack_seconds=slack.total_seconds() if source.points else None,
        next_expiry=lacking.next_expiry,
        loss_starts_at=loss_starts_at if source.points else None,
        load_ratio=settings.load_ratio,
        points=totals.points,
        gap_minutes=lacking.minutes,
        lost_values=lacking.lost_values,
        expired_values=totals.expired_values,
        problems=[*map(problems.problem, of_source), *of_meters, *of_files],
        gauges={
            CREDENTIALS_REFUSED: credentials.is_refused,
            _METERS: len(source.points),
            _OVERDUE: sum(meter.last_state == "overdue" for meter in each_meter),
            _INBOX: bool(inbox),
            **{g: not_loaded[s].documents if s in not_loaded else 0 for s, g in _DOCUMENTS.items()},
            **credentials.gauges,
        },
    )


def _orders_fail(outcomes: list[Outcome], each_meter: list[MeterHealth]) -> bool:
    """Whether the latest orders all failed, or those of every meter keep failing."""
    failed = [outcome for outcome in outcomes if outcome not in (Outcome.OK, Outcome.REFUSED)]
    all_failing = bool(each_meter) and all(meter.failures > 1 for meter in each_meter)
    codes = {(meter.problem or "").partition(":")[0] for meter in each_meter}
    return len(failed) == _OUTAGE_CALLS or all_failing or codes == {CONDITIONS_NOT_MET}


def _brings_nothing(meter: MeterHealth) -> bool:
    return meter.failures > 1 or meter.last_state in ("overdue", "failed")


def _last_arrival(
    source: Source, totals: meters.Totals, each_meter: list[MeterHealth]
) -> datetime | None:
    """How recent the source's data is. A new source counts from its start."""
    if not source.points:
        return totals.last_success
    times = [totals.newest_value]
    if not any(meter.curves for meter in source.settings.meters):
        times = [meter.answered_at for meter in each_meter]
    return max(filter(None, [*times, totals.first_seen]), default=None)


def _idleness(
    source: Source, last_success: datetime | None, each_meter: list[MeterHealth], now: datetime
) -> str | None:
    """Says so if nothing has succeeded lately, and no failure shows that a daemon is trying."""
    usual = source.settings.request_every if source.points else source.settings.poll_every
    if last_success and now - last_success <= usual + _STALE:
        return None
    is_on_time = all(meter.due_at > now - _STALE for meter in each_meter)
    if is_on_time and any(meter.problem for meter in each_meter):
        return None
    nothing = "no request has been accepted" if source.points else "the inbox has not been read"
    return f"{nothing} {'lately' if last_success else 'yet'}: is `collector run` running?"
