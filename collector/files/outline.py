"""The shape of a document, for a person who has to write a mapping."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

from collector.model.errors import quoted
from collector.parsing.json import identifier

_PATHS = 200
_SAMPLES = 3


def outline(document: Any) -> list[str]:
    """Each path to a value, in JMESPath, with how often it occurs and a few of its values."""
    counts: Counter[str] = Counter()
    samples: dict[str, list[str]] = defaultdict(list)
    for path, value in leaves(document):
        if path in counts or len(counts) < _PATHS:
            counts[path] += 1
            if len(samples[path]) < _SAMPLES:
                shown = quoted(value, 40) if isinstance(value, str) else json.dumps(value)[:40]
                samples[path] += [shown] * (shown not in samples[path])
    width = min(60, max(map(len, counts)))
    return [f"  {path:{width}}  {counts[path]:>5} ×  {', '.join(samples[path])}" for path in counts]


def leaves(node: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """Each value, with its path."""
    if isinstance(node, dict) and node:
        for key, child in node.items():
            yield from leaves(child, f"{path}.{identifier(key)}" if path else identifier(key))
    elif isinstance(node, list) and node:
        for child in node:
            yield from leaves(child, f"{path}[]")
    else:
        yield path or "@", node
