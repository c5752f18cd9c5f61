"""Find points, and put the worst first."""

import re
import unicodedata
from collections.abc import Sequence

from collector.model.state import DaemonState
from collector.store.survey import CAUSES, Completeness

_SHORTEST_PART_OF_A_CODE = 4


def find(points: Sequence[Completeness], daemon: DaemonState, search: str) -> list[Completeness]:
    """The points that match, worst first."""
    return sorted(_matching(points, daemon, search) if search else points, key=_worst_first)


def _matching(
    points: Sequence[Completeness], daemon: DaemonState, search: str
) -> list[Completeness]:
    wanted = _words(search)
    if not wanted:
        return []
    # "Steelworks 1" means that name, and not Steelworks 2 of the site North 1.
    if len(wanted) > 1 and (named := [p for p in points if _is_named(p, wanted)]):
        return named
    # A code is often pasted with spaces in it.
    code = "".join(search.casefold().split())
    kinds = {status.name: status.kind for status in daemon.statuses}
    troubled = {
        point for s in daemon.statuses for problem in s.problems for point in problem.points
    }

    def matches(point: Completeness) -> bool:
        own = point.point.casefold()
        if code == own or (len(code) >= _SHORTEST_PART_OF_A_CODE and code in own):
            return True
        tags = [point.state, *point.gaps, *point.sources]
        tags += [kinds.get(source, "") for source in point.sources]
        tags += ["problem"] if point.point in troubled else []
        tags += [f"anomaly {k}" for k, odd in daemon.anomalies.items() if point.point in odd.points]
        tags += point.attributes.values()
        labels = _words(" ".join([point.name or "", point.site or "", *tags]))
        return all(any(_fits(word, label) for label in labels) for word in wanted)

    return [point for point in points if matches(point)]


def _is_named(point: Completeness, wanted: list[str]) -> bool:
    phrase = f" {' '.join(wanted)} "
    return any(phrase in f" {' '.join(_words(text or ''))} " for text in (point.name, point.site))


def _fits(word: str, label: str) -> bool:
    """A number matches only itself, and a word matches any that starts with it."""
    return word == label if word.isdecimal() else label.startswith(word)


def _words(text: str) -> list[str]:
    """Without case, accents or leading zeros: "genissiat 1" finds Génissiat 01."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    if not letters.isascii():
        letters = "".join(c for c in letters if not unicodedata.combining(c))
    return [word.lstrip("0") or "0" for word in re.findall(r"\d+|[^\W\d_]+", letters)]


def _worst_first(point: Completeness) -> tuple[bool, bool, float, int, bool, list[str], str]:
    """By the share that is complete, then the worst cause, then the name. Former points last."""
    due = point.due
    return (
        point.state == "left",
        not point.gaps,
        point.complete.minutes / due if due else 0,
        min(map(CAUSES.index, point.gaps), default=0),
        point.name is None,
        [word.zfill(20) if word.isdecimal() else word for word in _words(point.name or "")],
        point.point,
    )
