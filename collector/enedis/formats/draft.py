"""A first mapping for an IFJ document, from what looks like a load curve in it."""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import islice, pairwise
from typing import Any, NamedTuple

import jmespath

from collector.enedis.formats import codes
from collector.enedis.formats.steps import STEPS
from collector.files.outline import leaves
from collector.model.values import Product
from collector.parsing.json import identifier
from collector.parsing.scalars import to_number
from collector.parsing.times import french_times

_MOST_CURVES, _MOST_SEGMENTS = 12, 500
_MOST_LABELS = 8
_LABEL = re.compile(r"[\w .+/-]{1,40}")
_VALUE_KEYS = ("text", "v", "value", "valeur")
_UNIT_KEY = re.compile("(?i)^unit")
_STEP_KEY = re.compile("^(pas|step)($|[A-Z_])")
_SECONDS = [60 * step for step in STEPS]
_STATUSES = ("REALISEE", "PARTIEL")


class _Level(NamedTuple):
    """One step down a document. Into a list, it has the labels of the item that it takes."""

    key: str | None
    labels: dict[str, str]


class _Curve(NamedTuple):
    levels: list[_Level]
    fields: dict[str, str]
    """The key that holds each of a row's time, value and unit."""
    rows: int
    steps: frozenset[int]
    unit: str | None = None
    """As the nearest object around its rows states it."""


def has_curve(document: object) -> bool:
    return next(_find(document, []), None) is not None


def mapping(document: object, *, has_point: bool) -> list[str]:
    """Lines of TOML. What a document cannot show is commented out, for the user to confirm."""
    if not (curves := _joined(islice(_find(document, []), _MOST_SEGMENTS))[:_MOST_CURVES]):
        return ["Nothing in it looks like a load curve: a list of regular times, with numbers."]
    lines = [
        "A draft mapping. Put your source's name for NAME, and confirm each line marked #?",
        "",
    ]
    lines.append("[sources.NAME.ifj]")
    texts = [(p, text) for p, text in leaves(document) if isinstance(text, str) and "[]" not in p]
    if status := next((path for path, value in texts if value in _STATUSES), None):
        lines.append(f"status = {_toml(status)}")
    points = (path for path, value in texts if re.fullmatch(r"[0-9]{14}", value))
    if not has_point and (point := next(points, None)):
        lines.append(f"point = {_toml(point)}")
    lines += [
        "# Does a time mark the start or the end of its step? The wrong one shifts every value.",
        '#? stamp = "start"',
        '#? stamp = "end"',
        "",
        "[sources.NAME.ifj.curves]",
        "# Each product is a guess: check its quantity and its direction.",
    ]
    for curve in curves:
        labels = {key: value for level in curve.levels for key, value in level.labels.items()}
        about = "".join(f", {identifier(key)} {value}" for key, value in labels.items())
        every = " or ".join(map(str, sorted(curve.steps)))
        lines.append(f"# {curve.rows:,} values, every {every} min{about}")
        lines.append(f"#? {_guess(list(labels.values()))} = {_toml(_path(curve, document))}")
    return lines


def _joined(segments: Iterable[_Curve]) -> list[_Curve]:
    """A curve whose step changes may come as several lists, under the same labels."""
    curves: dict[str, _Curve] = {}
    for new in segments:
        if old := curves.get(key := repr((new.levels, new.fields, new.unit))):
            new = new._replace(rows=old.rows + new.rows, steps=old.steps | new.steps)
        curves[key] = new
    return list(curves.values())


def _find(node: object, levels: list[_Level], unit: str | None = None) -> Iterator[_Curve]:
    if isinstance(node, dict):
        unit = next((text for key, text in _labels(node).items() if _UNIT_KEY.match(key)), unit)
        for key, child in node.items():
            if isinstance(child, dict | list):
                yield from _find(child, [*levels, _Level(key, {})], unit)
    elif isinstance(node, list):
        items = [item for item in node if isinstance(item, dict)]
        if curves := list(_curves_among(items, levels)):
            yield from (curve._replace(unit=unit) for curve in curves)
        else:
            for item in items:
                yield from _find(item, [*levels, _Level(None, _labels(item))], unit)


def _curves_among(items: list[dict[str, Any]], levels: list[_Level]) -> Iterator[_Curve]:
    """One list may hold several curves, which the labels of its rows then tell apart."""
    if len(items) < 3:
        return
    times = french_times()
    timed = _keys(items, lambda value: isinstance(value, str) and times.minute(value))
    numeric = _keys(items, lambda value: to_number(value) is not None)
    step_keys = [key for key in numeric if _STEP_KEY.match(key)]
    numeric = [key for key in numeric if key not in step_keys]
    if not (timed and numeric):
        return
    fields = {"time": timed[0], "value": max(numeric, key=lambda key: key.lower() in _VALUE_KEYS)}
    if step_keys and all(_attempt(to_number, item.get(step_keys[0])) in _SECONDS for item in items):
        fields["step_seconds"] = step_keys[0]
    minutes = [(_attempt(times.minute, str(item.get(timed[0]))), item) for item in items]
    has_repeats = len({minute for minute, _ in minutes}) < 0.75 * len(items)
    groups = defaultdict(list)
    for minute, item in minutes:
        labels = {k: v for k, v in _labels(item).items() if has_repeats and not v.isdecimal()}
        labels.pop(fields["value"], None)
        groups[tuple(labels.items())].append((minute, item))
    for group, rows in groups.items():
        ordered = sorted({minute for minute, _ in rows if minute})
        gaps = Counter(later - earlier for earlier, later in pairwise(ordered))
        if len(ordered) >= 3 and gaps.most_common(1)[0][0] in STEPS:
            unit = next(filter(_UNIT_KEY.match, rows[0][1]), None)
            units = {"unit": unit} if unit else {}
            steps = frozenset(gap for gap, count in gaps.items() if gap in STEPS and count > 1)
            steps |= {gaps.most_common(1)[0][0]}
            yield _Curve([*levels, _Level(None, dict(group))], fields | units, len(rows), steps)


def _keys(items: list[dict[str, Any]], fits: Callable[[Any], object]) -> list[str]:
    """Those whose value fits in several items, from a sample across the list."""
    sample = items[:: max(1, len(items) // 20)]
    found = Counter(key for item in sample for key, value in item.items() if _attempt(fits, value))
    return [key for key, count in found.most_common() if count > 1]


def _attempt(read: Callable[[Any], Any], value: object) -> Any:
    with suppress(ValueError):
        return read(value)
    return None


def _labels(item: dict[str, Any]) -> dict[str, str]:
    short = ((k, v) for k, v in item.items() if isinstance(v, str) and _LABEL.fullmatch(v))
    short = ((key, text) for key, text in short if not _STEP_KEY.match(key))
    return dict(islice(short, _MOST_LABELS))


def _path(curve: _Curve, document: object) -> str:
    """It filters on the labels that name the curve, and on no other that it can do without."""
    levels = [_Level(level.key, dict(level.labels)) for level in curve.levels]
    fields = {name: identifier(key) for name, key in curve.fields.items()}
    if curve.unit:
        fields.setdefault("unit", f"'{curve.unit}'")
    terms = [(level, key, value) for level in levels for key, value in level.labels.items()]
    # A rank is the likeliest to differ in the next document, so it is the first to go.
    for level, key, value in sorted(terms, key=lambda term: not term[2].isdecimal()):
        if not codes.names_a_measure(value):
            del level.labels[key]
            if len(jmespath.search(_spell(levels), document) or ()) != curve.rows:
                level.labels[key] = value
    return f"{_spell(levels)}.{{{', '.join(f'{name}: {key}' for name, key in fields.items())}}}"


def _spell(levels: list[_Level]) -> str:
    path = ""
    for key, labels in levels:
        if key is not None:
            path += f".{identifier(key)}"
        elif labels:
            terms = " && ".join(f"{identifier(name)}=='{word}'" for name, word in labels.items())
            path += f"[?{terms}][]"
        else:
            path += "[]"
    return path.removeprefix(".")


def _guess(labels: list[str]) -> Product:
    """With no label to say otherwise, it is active power, withdrawn."""
    direction = next((word for word in labels if _attempt(codes.direction, word)), "CONS")
    found = (
        _attempt(lambda w: codes.measure(direction, w, None), word) for word in [*labels, "PA"]
    )
    return Product(next(filter(None, found))[0])


def _toml(path: str) -> str:
    return json.dumps(path, ensure_ascii=False)
