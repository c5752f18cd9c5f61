"""Time rival queries in turn, so that a busy moment weighs on all of them."""

import time
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any, NamedTuple

import psycopg


class Query(NamedTuple):
    url: str
    text: str
    jit: bool = True
    """PostgreSQL's default."""


class Timing(NamedTuple):
    seconds: float
    rows: int


def best(
    queries: Mapping[str, Query], arguments: Mapping[str, Any], rounds: int
) -> dict[str, Timing]:
    """Each query's best round, until its last row has arrived.

    Python's conversion of the rows would hide differences.
    """
    timings: dict[str, list[Timing]] = {name: [] for name in queries}
    with ExitStack() as stack:
        connections = {
            name: stack.enter_context(
                psycopg.connect(
                    query.url,
                    autocommit=True,
                    prepare_threshold=None,
                    options=f"-c jit={query.jit}",
                )
            )
            for name, query in queries.items()
        }
        for _ in range(rounds):
            for name, query in queries.items():
                began = time.perf_counter()
                rows = connections[name].execute(query.text, arguments).rowcount
                timings[name].append(Timing(time.perf_counter() - began, rows))
    return {name: min(found) for name, found in timings.items()}
