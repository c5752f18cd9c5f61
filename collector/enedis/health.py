"""How an Enedis source is doing, from the database alone."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import timedelta

from collector.enedis.ordering.login import LIFETIME, Login
from collector.enedis.source import Source
from collector.enedis.store import documents, inboxes, logins, meters, requests
from collector.enedis.store.documents import Trouble
from collector.enedis.store.logins import Tokens
from collector.enedis.store.requests import MeterHealth
from collector.files.contents import DocumentState
from collector.model.status import CREDENTIALS_REFUSED, Gauge, Problem, SourceStatus
from collector.model.time import to_datetime

_NOTICE = timedelta(days=2)
_STALE = timedelta(minutes=20)

_METERS = Gauge("enedis_meters", "Meters that the source asks Enedis for.")
_UNREADABLE = Gauge("enedis_unreadable_documents", "Deliveries that could not be read.")
_UNMAPPED = Gauge("enedis_unmapped_documents", "Deliveries that wait for a mapping.")
_OVERDUE = Gauge("enedis_overdue_requests", "Meters whose last request brought no file in time.")
_LOGIN_EXPIRY = Gauge(
    "enedis_login_expiry_timestamp_seconds", "When the refresh token lapses. 0 if logged out."
)


def status(source: Source, login: Login) -> SourceStatus:
    name, settings = source.name, source.settings
    with source.transaction() as tx:
        now = logins.now(tx)
        overview = meters.overview(tx, name)
        tokens = logins.load(tx, name, login.client)
        fleet = requests.meter_health(tx, name, source.points)
        troubles = documents.troubles(tx, name)
        inbox = inboxes.problem(tx, name)
    denied = tokens is None or tokens.refused or tokens.denials > 1
    backlog = len(source.points) - sum(not meter.due for meter in fleet)
    expiry = None
    if overview.oldest_unread is not None:
        expiry = to_datetime(overview.oldest_unread + meters.REACH)
    slack = expiry - now if expiry else timedelta(minutes=meters.REACH)
    problems = [*login_problems(tokens, login)] if source.points else []
    problems += [*meter_problems(fleet), *filter(None, [inbox])]
    usual = settings.request_every if source.points else settings.poll_every
    if not problems and (not overview.last_success or now - overview.last_success > usual + _STALE):
        nothing = "no request has been accepted" if source.points else "the inbox has not been read"
        when = "lately" if overview.last_success else "yet"
        problems.append(f"{nothing} {when}: is `collector run` running?")
    problems += document_problems(troubles)

    def count(state: DocumentState) -> int:
        return troubles[state].documents if state in troubles else 0

    return SourceStatus(
        name,
        settings.kind,
        last_success=overview.last_success,
        newest_value=overview.newest_value,
        backlog_calls=backlog,
        caught_up_at=None if backlog and denied else now + backlog * settings.call_interval,
        expiry_slack_seconds=slack.total_seconds() if source.points else None,
        next_expiry=expiry,
        load_ratio=settings.load_ratio,
        points=overview.points,
        gap_minutes=overview.gap_minutes,
        expired_values=overview.expired_values,
        problems=[Problem(sentence(problem)) for problem in problems],
        gauges={
            CREDENTIALS_REFUSED: bool(source.points) and denied,
            _METERS: len(source.points),
            _UNREADABLE: count(DocumentState.UNREADABLE),
            _UNMAPPED: count(DocumentState.UNMAPPED),
            _OVERDUE: sum(s.last_state == "overdue" for s in fleet),
            **_login_expiry(tokens, needed=bool(source.points)),
        },
    )


def sentence(text: str) -> str:
    """It starts with a capital, unless with an address or a setting."""
    start = text[0].upper() if text.partition(" ")[0].isalpha() else text[0]
    return start + text[1:] + ("" if text.endswith((".", "?")) else ".")


def _login_expiry(tokens: Tokens | None, *, needed: bool) -> dict[Gauge, float]:
    lapse = (tokens.refreshed_at + LIFETIME).timestamp() if tokens else 0
    return {_LOGIN_EXPIRY: lapse} if needed else {}


def login_problems(tokens: Tokens | None, login: Login) -> Iterator[str]:
    if tokens is None:
        yield f"not logged in to Enedis: {login.remedy}"
        return
    lapse = tokens.refreshed_at + LIFETIME
    if tokens.problem:
        yield tokens.problem
    if lapse <= tokens.now:
        yield f"the login lapsed on {lapse:%Y-%m-%d}: {login.remedy}"
    elif lapse - tokens.now < _NOTICE:
        yield (
            f"the login lapses at {lapse:%Y-%m-%dT%H:%MZ} unless the daemon runs and refreshes it. "
            f"After that, {login.remedy}"
        )
    if tokens.denials > 1:
        yield (
            "Enedis refuses even a fresh token: ask it whether this application has access to "
            f"Infra-J, then {login.remedy}"
        )


def meter_problems(fleet: list[MeterHealth]) -> Iterator[str]:
    """Meters that have the same problem share a line."""
    alike = defaultdict(list)
    for meter in fleet:
        if meter.suspended:
            text = f"suspended, and tried daily or with `collector enedis request`. {meter.problem}"
        elif meter.problem:
            text = f"the last request failed, and will be made again. {meter.problem}"
        elif meter.last_state == "overdue":
            text = "a request brought no file: check that contact_channel delivers to the inbox"
        elif meter.last_state == "failed":
            text = f"a request brought nothing. {meter.last_detail}. If it lasts, call Enedis"
        else:
            continue
        alike[text].append(meter.point)
    for text, points in alike.items():
        more = f" and {len(points) - 3} more" if len(points) > 3 else ""
        yield f"{', '.join(points[:3])}{more}: {text}"


def document_problems(troubles: dict[DocumentState, Trouble]) -> Iterator[str]:
    for state, (count, name, detail) in troubles.items():
        which = (
            f"{count:,} files are {state}, the latest {name}"
            if count > 1
            else f"the file {name} is {state}"
        )
        yield f"{which}: {detail}"
