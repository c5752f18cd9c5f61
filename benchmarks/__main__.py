"""`make bench`: every benchmark, or those named. docs/performance.md says what each one does."""

import argparse
import os
import platform
from collections.abc import Callable, Sequence

from benchmarks import disk, importing, memory, overhead, planner, queries, storing

BENCHMARKS: dict[str, Callable[[], Sequence[object]]] = {
    "storing": storing.run,
    "overhead": overhead.run,
    "importing": importing.run,
    "planner": planner.run,
    "disk": disk.run,
    "queries": queries.run,
    "memory": memory.run,
    "week": memory.week,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"among {', '.join(BENCHMARKS)}")
    names = parser.parse_args().names or list(BENCHMARKS)
    if unknown := set(names) - BENCHMARKS.keys():
        parser.error(f"there is no benchmark {', '.join(sorted(unknown))}")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    for name in names:
        print(f"\n{name}", flush=True)
        print(*BENCHMARKS[name](), sep="\n", flush=True)


if __name__ == "__main__":
    main()
