"""Play seed after seed against the oracle: python -m tests.system.simulation.soak [--days 1000]."""

import argparse
import sys
import tempfile
import time
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from datetime import timedelta
from functools import partial
from itertools import count
from pathlib import Path

from collector.store import migrating
from collector.store.database import Database
from collector.store.private.server import PrivatePostgres
from tests.system.simulation.oracle import Oracle
from tests.system.simulation.scenario import Scenario

_DAY = timedelta(days=1)


@dataclass
class Verdict:
    title: str
    command: str
    days: float
    breaches: list = field(default_factory=list)
    counts: Counter = field(default_factory=Counter)
    """The faults that really fired, and what was judged."""

    def __str__(self):
        if not self.breaches:
            return f"{self.title}: passed"
        kinds = {}
        for breach in self.breaches:
            kinds.setdefault(breach.partition(":")[0], []).append(breach)
        lines = [f"  {len(alike):,} × {alike[0]}" for alike in kinds.values()]
        return "\n".join([f"{self.title}: FAILED", *lines, f"  To reproduce: {self.command}"])


def judge(seed, url=None, *, brief=False):
    scenario = Scenario(seed, url, brief=brief)
    options = " --brief" * brief + " --postgres" * bool(url)
    command = f"python -m tests.system.simulation.soak --seed {seed} --days 1{options}"
    verdict = Verdict(str(scenario), command, scenario.duration / _DAY)
    with closing(scenario.rig) as rig:
        try:
            scenario.play()
            oracle = Oracle(scenario, rig.store.records(scenario.step))
            verdict.breaches = list(oracle.breaches())
        except Exception:
            verdict.breaches = [f"crash: {traceback.format_exc()}"]
            return verdict
    verdict.counts = oracle.counts + rig.fired
    for (api, name), times in rig.simulator.faults.fired.items():
        verdict.counts[f"token {name}" if api == "token" else name] += times
    return verdict


def _judge_apart(seed, *, brief, postgres):
    if not postgres:
        return judge(seed, brief=brief)
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="collector-soak-"))
        url = stack.enter_context(PrivatePostgres(Path(folder))).url()
        migrating.migrate(stack.enter_context(closing(Database(url))))
        return judge(seed, url, brief=brief)


def _seeds(first, days, *, brief):
    for seed in count(first):
        yield seed
        days -= Scenario(seed, brief=brief).duration / _DAY
        if days <= 0:
            return


def main(arguments=None):
    parser = argparse.ArgumentParser(
        prog="python -m tests.system.simulation.soak", description=__doc__
    )
    parser.add_argument("--days", type=float, default=1000, help="simulated days, at least")
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, help="processes: one for each core by default")
    parser.add_argument("--brief", action="store_true", help="small scenarios, as in the tests")
    parser.add_argument("--postgres", action="store_true", help="use the real store: much slower")
    options = parser.parse_args(arguments)
    if options.jobs is not None and options.jobs < 1:
        parser.error("--jobs must be 1 or more")

    began, verdicts = time.monotonic(), []
    play = partial(_judge_apart, brief=options.brief, postgres=options.postgres)
    with ProcessPoolExecutor(options.jobs) as pool:
        for verdict in pool.map(play, _seeds(options.seed, options.days, brief=options.brief)):
            print(verdict, flush=True)
            verdicts.append(verdict)
    for name, times in sorted(sum((verdict.counts for verdict in verdicts), Counter()).items()):
        print(f"{times:>12,}  {name}")
    failed = [verdict for verdict in verdicts if verdict.breaches]
    days, seconds = sum(verdict.days for verdict in verdicts), time.monotonic() - began
    print(f"{days:,.0f} days in {seconds:,.0f} s: {len(failed)} of {len(verdicts)} seeds failed")
    for verdict in failed:
        print(verdict.command)
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
