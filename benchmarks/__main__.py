"""`make bench`: the usual benchmarks, or those named. docs/performance.md describes each."""

import argparse
import importlib
import os
import platform
import sys
import time

from benchmarks.results import Result

USUAL = """
storing overhead importing tables inbox planner arena placeholders disk queries totals estimates
views age page takeover memory
"""
_LONG = {"week": ("memory", "week"), "mixed": ("arena", "mixed")}
"""Each takes half an hour or more, so it runs only if named."""
BENCHMARKS = {name: (name, "run") for name in USUAL.split()} | _LONG
"""The module and the function of each."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"among {', '.join(BENCHMARKS)}")
    names = parser.parse_args().names or USUAL.split()
    if unknown := set(names) - BENCHMARKS.keys():
        parser.error(f"there is no benchmark {', '.join(sorted(unknown))}")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    missed = 0
    for name in names:
        print(f"\n{name}", flush=True)
        module, function = BENCHMARKS[name]
        began = time.perf_counter()
        results: list[Result] = getattr(importlib.import_module(f"benchmarks.{module}"), function)()
        print(*results, f"({time.perf_counter() - began:.0f} s)", sep="\n", flush=True)
        missed += sum(result.is_missed for result in results)
    if missed:
        sys.exit(f"\nTargets missed: {missed}")


if __name__ == "__main__":
    main()
