"""Play seed after seed against the oracle: python -m tests.system.simulation.soak [--days 2000]."""

import argparse
import gc
import sys
import tempfile
import time
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from datetime import timedelta
from itertools import count
from pathlib import Path

from collector.store import migrating
from collector.store.database import Database
from collector.store.private.server import PrivatePostgres
from tests.system.simulation import evidence
from tests.system.simulation.character import TRAITS
from tests.system.simulation.oracle import Oracle
from tests.system.simulation.scenario import Scenario
from tests.system.simulation.timeline import minutes

_COMMAND = "python -m tests.system.simulation.soak"
_DAY = timedelta(days=1)
# It shares no factor with the twelve layouts and resolutions, so each of them gets its turn.
_POSTGRES_EVERY = 23


@dataclass
class Judgement:
    title: str
    command: str
    days: float
    breaches: list = field(default_factory=list)
    counts: Counter = field(default_factory=Counter)
    """The faults that really fired, and what was judged."""
    details: list = field(default_factory=list)

    def __str__(self):
        lines = [f"{self.title}: {'FAILED' if self.breaches else 'passed'}", *self.details]
        return "\n  ".join(lines + [f"To reproduce: {self.command}"] * bool(self.breaches))


def judge(seed, url=None, *, brief=False, traits=TRAITS, trace=False):
    scenario = Scenario(seed, url, brief=brief, traits=traits)
    options = " --brief" * brief + " --postgres" * bool(url)
    if set(traits) != set(TRAITS):
        options += " ".join([" --traits", *traits])
    title = str(scenario) + ", on PostgreSQL" * bool(url)
    found = Judgement(title, f"{_COMMAND} --seeds {seed}{options}", scenario.duration / _DAY)
    with closing(scenario.rig) as rig:
        try:
            scenario.play()
            oracle = Oracle(scenario, rig.store.records(scenario.step))
            found.breaches = list(oracle.breaches())
            found.counts = oracle.counts + rig.fired
        except Exception:
            at = minutes(rig.timeline.now())
            found.breaches = [evidence.Breach("crash", traceback.format_exc(), at)]
    for (api, name), times in rig.simulator.faults.fired.items():
        found.counts[f"token {name}" if api == "token" else name] += times
    if trace:
        found.details += evidence.trace(scenario, rig.simulator.calls())
    if trace or found.breaches:
        found.details += evidence.explain(scenario, found.breaches)
    return found


def _judge_apart(seed, options):
    # A run keeps every value and call, and searching them for garbage would take a fifth of it.
    gc.set_threshold(100_000, 50, 100)
    with ExitStack() as stack:
        url = None
        is_its_turn = seed % _POSTGRES_EVERY == _POSTGRES_EVERY - 1
        if is_its_turn if options.postgres is None else options.postgres:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="collector-soak-"))
            url = stack.enter_context(PrivatePostgres(Path(folder))).url()
            migrating.migrate(stack.enter_context(closing(Database(url))))
        return judge(seed, url, brief=options.brief, traits=options.traits, trace=options.trace)


def _enough_seeds(days, *, brief):
    for seed in count():
        yield seed
        days -= Scenario(seed, brief=brief).duration / _DAY
        if days <= 0:
            return


def seed_range(text):
    first, _, last = text.partition("-")
    if not (seeds := range(int(first), int(last or first) + 1)):
        raise argparse.ArgumentTypeError(f"{text} ends before it starts")
    return seeds


def _options(arguments):
    parser = argparse.ArgumentParser(prog=_COMMAND, description=__doc__)
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--days", type=float, default=2000, help="simulated days, from seed 0 on")
    which.add_argument("--seeds", type=seed_range, nargs="+", help="such as 7 100-199")
    parser.add_argument("--jobs", type=int, help="processes: one for each core by default")
    parser.add_argument("--brief", action="store_true", help="small scenarios, as in the tests")
    parser.add_argument(
        "--postgres",
        action=argparse.BooleanOptionalAction,
        help=f"use the real store, which is much slower: one seed in {_POSTGRES_EVERY} by default",
    )
    parser.add_argument(
        "--traits",
        nargs="*",
        choices=TRAITS,
        default=TRAITS,
        help="keep only these of a seed's traits, to find which one it fails by",
    )
    parser.add_argument("--trace", action="store_true", help="print every call")
    options = parser.parse_args(arguments)
    if options.jobs is not None and options.jobs < 1:
        parser.error("--jobs must be 1 or more")
    return options


def main(arguments=None):
    options, began = _options(arguments), time.monotonic()
    ranges = options.seeds or [_enough_seeds(options.days, brief=options.brief)]
    with ProcessPoolExecutor(options.jobs) as pool:
        runs = [pool.submit(_judge_apart, seed, options) for seeds in ranges for seed in seeds]
        for run in as_completed(runs):
            print(run.result(), flush=True)
    judged = [run.result() for run in runs]
    for name, times in sorted(sum((found.counts for found in judged), Counter()).items()):
        print(f"{times:>12,}  {name}")
    failed = [found for found in judged if found.breaches]
    days, seconds = sum(found.days for found in judged), time.monotonic() - began
    print(f"{days:,.0f} days in {seconds:,.0f} s: {len(failed)} of {len(judged)} seeds failed")
    for found in failed:
        print(f"{found.command}  # {', '.join(dict.fromkeys(b.rule for b in found.breaches))}")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
