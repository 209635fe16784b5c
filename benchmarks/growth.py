"""How time and memory grow with the request, and what importing the package costs."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from benchmarks._measure import milliseconds, peak_megabytes, print_table, seconds
from benchmarks.queues import CASES
from transient import Solution

QUEUES = {"interrupted": CASES["long"].queue, "start-up": CASES["threshold"].queue}

# Each maps a queue and a size to a solution; then come the two sizes that are compared.
SCALINGS: dict[str, tuple[Callable[..., Solution], int, int]] = {
    "times": (lambda queue, size: queue.solve(np.linspace(1, 1000, size), n_max=99), 1000, 10_000),
    "levels": (lambda queue, size: queue.solve(np.linspace(1, 1000, 200), n_max=size - 1), 1000, 10_000),
    "backlog": (lambda queue, size: queue.solve(np.linspace(1, 3 * size, 200), size, n_max=99), 200, 2000),
    "horizon": (lambda queue, size: queue.solve(np.geomspace(0.1, size, 200), n_max=99), 1000, 1_000_000),
}

_IMPORT = "import time, numpy; began = time.perf_counter(); {}; print(time.perf_counter() - began)"


def _scaling_rows() -> Iterator[list[str]]:
    for what, (solve, small, large) in SCALINGS.items():
        for name, queue in QUEUES.items():
            works = [partial(solve, queue, size) for size in (small, large)]
            (before, after), (held, holds) = map(seconds, works), map(peak_megabytes, works)
            times = f"{milliseconds(before)} to {milliseconds(after)}"
            yield [
                f"{what}, {small:,} to {large:,}",
                name,
                times,
                f"{after / before:.1f}×",
                f"{holds / held:.1f}×",
            ]


def _memory_rows() -> Iterator[list[str]]:
    for name, queue in QUEUES.items():
        work = partial(queue.solve, np.linspace(1, 1000, 10_000), n_max=999)
        result, peak = work().joint.nbytes / 1e6, peak_megabytes(work)
        yield [
            name,
            milliseconds(seconds(work)),
            f"{result:.0f} MB",
            f"{peak:.0f} MB",
            f"{peak / result:.2f}×",
        ]


def _import_seconds(statement: str) -> float:
    """The best of a few fresh interpreters, with bytecode cached as it is after an install."""
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"PYTHONPYCACHEPREFIX": cache, "PYTHONDONTWRITEBYTECODE": ""}
        command = [sys.executable, "-c", _IMPORT.format(statement)]
        return min(float(subprocess.check_output(command, env=environment)) for _ in range(6))


def main() -> None:
    print_table("Growth", ("what grows", "queue", "time", "time grows", "memory grows"), _scaling_rows())
    print_table("10,000 times by 1,000 levels", ("queue", "time", "result", "peak", "ratio"), _memory_rows())
    statements = ("import transient", "from transient import InterruptedArrivalQueue, StartupQueue")
    rows = ([f"`{statement}`", milliseconds(_import_seconds(statement))] for statement in statements)
    print_table("Importing, after NumPy", ("statement", "time"), rows)
