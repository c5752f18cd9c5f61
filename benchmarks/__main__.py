"""`make bench`: every benchmark, or those named. docs/performance.md says what each one does."""

import argparse
import os
import platform
import sys
from collections.abc import Callable

from benchmarks import disk, importing, memory, overhead, planner, queries, storing, takeover
from benchmarks.results import Result

BENCHMARKS: dict[str, Callable[[], list[Result]]] = {
    "storing": storing.run,
    "overhead": overhead.run,
    "importing": importing.run,
    "planner": planner.run,
    "disk": disk.run,
    "queries": queries.run,
    "takeover": takeover.run,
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
    missed = 0
    for name in names:
        print(f"\n{name}", flush=True)
        results = BENCHMARKS[name]()
        print(*results, sep="\n", flush=True)
        missed += sum(result.is_missed for result in results)
    if missed:
        sys.exit(f"\nTargets missed: {missed}")


if __name__ == "__main__":
    main()
