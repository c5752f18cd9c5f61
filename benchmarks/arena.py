"""The planner's games in the arena, which lies beside the checkout and is not ours to ship."""

import json
import subprocess
import sys
from pathlib import Path

from benchmarks.results import Result

_ROOT = Path(__file__).parents[1]
REFEREE = _ROOT.parent / "shared/arena/arena.py"

_TARGETS = {
    "each": (0, 0, 3.0, 12, 64, 92, 96),
    "2000-2299": (15, 0.1, 6, 50, 150, 83, 85),
}
_AT_MOST = "games with a loss", "mean loss, %", "median lag, min", "95th percentile, min"
_AT_LEAST = "reviewed, %", "history, %"


def play(*games: str, jobs: int = 2) -> dict[str, float]:
    """The referee's summary."""
    command = [sys.executable, str(REFEREE), "benchmarks.player:Player", *games, f"--jobs={jobs}"]
    output = subprocess.check_output(command, cwd=_ROOT, text=True)
    return dict(json.loads(output.splitlines()[-1]))


def run(games: str = "each") -> list[Result]:
    if not REFEREE.exists():
        print(f"The games are left out: there is no {REFEREE}.")
        return []
    found, (*most, reviewed, history) = play(games), _TARGETS[games]
    return [
        Result(f"{games}: games with a crash", found["games with a crash"], "", 0),
        *(
            Result(f"  {name}", found[name], "", target)
            for name, target in zip((*_AT_MOST, "failed calls"), most, strict=True)
        ),
        *(
            Result(f"  {name}", found[name], "", at_least=target)
            for name, target in zip(_AT_LEAST, (reviewed, history), strict=True)
        ),
    ]


def mixed() -> list[Result]:
    return run("2000-2299")
