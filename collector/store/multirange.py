"""Spans to and from the text of an int4multirange, which is far quicker than psycopg's objects."""

import re
from functools import lru_cache

from collector.model.spans import Spans


@lru_cache(maxsize=1024)
def to_sql(spans: Spans) -> str:
    return "{" + ",".join(f"[{start},{end})" for start, end in spans) + "}"


# Most series have the same coverage, and through the cache they share one object.
@lru_cache(maxsize=1024)
def from_sql(text: str) -> Spans:
    return Spans(tuple(map(int, re.findall(r"-?\d+", text))))


def id_array(ids: list[int]) -> str:
    """The series that share some spans. An array of such arrays would have to be rectangular."""
    return "{" + ",".join(map(str, ids)) + "}"
