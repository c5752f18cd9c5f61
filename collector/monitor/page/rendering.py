"""Fill a template. The style and the script are inline, and the policy allows nothing else."""

import base64
import hashlib
from functools import cache
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from collector.model.status import awaited_repairer
from collector.model.time import to_text
from collector.monitor import explain, explain_words, words
from collector.monitor.page import chart, headline, heatmap, period
from collector.monitor.page.address import link
from collector.monitor.server import Response


def _read(*names: str) -> str:
    folder = files(__package__) / "templates"
    return "".join((folder / name).read_text(encoding="utf-8") for name in names)


def _allow(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


_STYLE, _SCRIPT = _read("style.css"), _read("refresh.js", "cursor.js")
_HEADERS = {
    "Content-Security-Policy": f"default-src 'none'; style-src {_allow(_STYLE)}; "
    f"script-src {_allow(_SCRIPT)}; connect-src 'self'; img-src data:; form-action 'self'; "
    "base-uri 'none'; frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",
}


def render(status: int, template: str, **values: Any) -> Response:
    page = _environment().get_template(template).render(values)
    return Response(status, page.encode(errors="replace"), "text/html; charset=utf-8", _HEADERS)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.globals.update(
        style=_STYLE,
        script=_SCRIPT,
        link=link,
        awaited_repairer=awaited_repairer,
        words=words,
        heatmap=heatmap,
        chart=chart,
        headline=headline,
        shortcuts=period.shortcuts,
        reasons=explain.REASONS,
        explain_words=explain_words,
    )
    environment.filters.update(iso=to_text)
    return environment
