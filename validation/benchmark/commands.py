"""How long a user waits for whole commands, from starting Python to its exit."""

import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from validation.benchmark.process import cores, python
from validation.benchmark.report import Report, Target

_MISTAKE = '[domain]\nbox = [[0, 1]]\ncells = 10\n\n[model]\npotentail = "x"\n'
_SMALL = ("--set", "domain.cells=32", "--set", "time.outputs=2")


def waiting_times(quick: bool) -> Report:
    """A first run fills the caches on disk. Warm is the best of the next, which `quick` omits."""
    size = _SMALL if quick else ()
    commands: list[tuple[str, Sequence[str], int, int, float]] = [
        ("the default command", size, 1, 0, 10),
        ("the default command on 2 ranks", size, 2, 0, 10),
        ("--help", ["--help"], 1, 0, 1),
        ("a mistake in a case file", ["mistake.toml"], 1, 2, 1),
    ]
    rows, targets = [], []
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "mistake.toml").write_text(_MISTAKE)
        for what, arguments, ranks, status, bound in commands:
            if ranks > (1 if quick else cores()):
                continue
            seconds = []
            for _ in range(1 if quick else 3):
                started = time.perf_counter()
                python(["-m", "hydro.run", *arguments], folder, ranks, status)
                seconds.append(time.perf_counter() - started)
            warm = min(seconds[1:], default=None)
            rows.append({"command": what, "first_seconds": seconds[0], "warm_seconds": warm})
            targets.append(Target(f"seconds for {what}", warm or seconds[0], bound, at_most=True))
    return Report(rows, targets, ("Two ranks are skipped: there is one core.",) * (cores() < 2))
