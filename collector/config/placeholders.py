"""Find what was copied from an example and never filled in."""

import re
from collections.abc import Mapping

from pydantic import SecretStr

from collector.config.fields import leaves
from collector.config.settings import Settings

_BLANK = re.compile(r"(?i)^(change([-_ ]?me)?|todo|<[^<>]+>)$|<\w+( [\w']+)+>|//change\.invalid\b")
_VARIABLE = re.compile(r"\$\{\w+(:?[-?][^}]*)?\}|^\$[A-Z][A-Z0-9]*_[A-Z0-9_]+$|^\{\{.+\}\}$")


def placeholders(settings: Settings | Mapping[str, object]) -> list[str]:
    """A sentence for each, which starts with its key. Names of points are free text."""
    tables = {name: dict(settings).get(name) for name in ("database", "http", "sources")}
    found = []
    for key, value in leaves(tables):
        text = value.get_secret_value() if isinstance(value, SecretStr) else str(value)
        if _VARIABLE.search(text):
            found.append(
                f"{key} names a variable, and the settings expand none: write the value itself, "
                'or for a secret x use x_env = "VARIABLE".'
            )
        elif _BLANK.search(text):
            found.append(f"{key} is still the example's placeholder: write your own value.")
    return found
