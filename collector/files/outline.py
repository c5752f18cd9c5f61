"""The shape of a document, for a person who has to write a mapping."""

import json
import re
from collections import defaultdict
from typing import Any

from collector.model.errors import one_line, quoted

_OUTLINE_PATHS = 200


def outline(document: Any) -> list[str]:
    """Each path to a value, in JMESPath, with how often it occurs and a few of its values."""
    counts: dict[str, int] = defaultdict(int)
    samples: dict[str, list[str]] = defaultdict(list)

    def visit(node: Any, path: str) -> None:
        if isinstance(node, dict) and node:
            for key, child in node.items():
                plain = re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", key)
                step = key if plain else '"' + one_line(key, 80).replace('"', '\\"') + '"'
                visit(child, f"{path}.{step}" if path else step)
        elif isinstance(node, list) and node:
            for child in node:
                visit(child, f"{path}[]")
        elif path in counts or len(counts) < _OUTLINE_PATHS:
            counts[path] += 1
            if len(samples[path]) < 3:
                shown = quoted(node, 40) if isinstance(node, str) else json.dumps(node)[:40]
                samples[path] += [shown] * (shown not in samples[path])

    visit(document, "")
    width = min(60, max(map(len, counts)))
    return [
        f"  {path or '@':{width}}  {count:>5} ×  {', '.join(samples[path])}"
        for path, count in counts.items()
    ]
