"""What the daemon serves."""

from collections.abc import Callable

from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from collector.monitor.metrics import Metrics
from collector.monitor.server import Request, Response, Routes

_OK = Response(200, b"ok\n")


def routes(
    page: Callable[[Request], Response], metrics: Metrics, stuck_jobs: Callable[[], list[str]]
) -> Routes:
    def health(_: Request) -> Response:
        stuck = stuck_jobs()
        return Response(503, f"stuck: {'; '.join(stuck)}\n".encode()) if stuck else _OK

    def readiness(_: Request) -> Response:
        # A problem's own text names the server and the user, and this route has no password.
        state = metrics.state
        if state.database_problem:
            why = "is read-only, or full" if state.database_up else "does not answer"
            return Response(503, f"the database {why}\n".encode())
        if failing := [name for name, job in state.jobs.items() if job.is_unwell]:
            return Response(503, f"failing: {'; '.join(failing)}\n".encode())
        return Response(503, b"starting\n") if state.is_starting else _OK

    return {
        "/": page,
        "/metrics": lambda _: Response(200, metrics.render(), CONTENT_TYPE_PLAIN_0_0_4),
        "/healthz": health,
        "/readyz": readiness,
    }
