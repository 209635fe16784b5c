"""How time and memory grow with the request, and what importing the package costs."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks._measure import milliseconds, peak_megabytes, print_table, race, seconds
from benchmarks.queues import CASES
from transient import Queue, Solution

QUEUES = {
    "`long`": CASES["long"].queue,
    "`threshold`": CASES["threshold"].queue,
    "the same, threshold 5": replace(CASES["threshold"].queue, threshold=5),
}

# Each maps a queue and a size to a solution; then come the two sizes that are compared.
SCALINGS: dict[str, tuple[Callable[..., Solution], int, int]] = {
    "times": (lambda queue, size: queue.solve(np.linspace(1, 1000, size), n_max=99), 1000, 10_000),
    "levels": (lambda queue, size: queue.solve(np.linspace(1, 1000, 200), n_max=size - 1), 1000, 10_000),
    "backlog and horizon": (
        lambda queue, size: queue.solve(np.linspace(1, 3 * size, 200), size, n_max=99),
        200,
        2000,
    ),
    "backlog and levels": (
        lambda queue, size: queue.solve(np.linspace(1, 500, 200), size, n_max=size + 59),
        200,
        2000,
    ),
    "backlog, levels and horizon": (
        lambda queue, size: queue.solve(np.linspace(1, 3 * size, 200), size, n_max=size + 59),
        200,
        2000,
    ),
    "horizon": (lambda queue, size: queue.solve(np.geomspace(0.1, size, 200), n_max=99), 1000, 1_000_000),
}

_IMPORT = "import time, numpy; began = time.perf_counter(); {}; print(time.perf_counter() - began)"


def _growth(solve: Callable[..., Solution], queue: Queue, *sizes: int) -> str:
    works = [partial(solve, queue, size) for size in sizes]
    (before, after), (held, holds) = race(*works), map(peak_megabytes, works)
    return f"{after / before:.1f}× time, {holds / held:.1f}× memory"


def _scaling_rows() -> Iterator[list[str]]:
    for what, (solve, small, large) in SCALINGS.items():
        yield [
            f"{what}, {small:,} to {large:,}",
            *(_growth(solve, queue, small, large) for queue in QUEUES.values()),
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
    print_table("Growth", ("what grows", *QUEUES), _scaling_rows())
    print_table("10,000 times by 1,000 levels", ("queue", "time", "result", "peak", "ratio"), _memory_rows())
    statements = ("import transient", "from transient import InterruptedArrivalQueue, StartupQueue")
    rows = ([f"`{statement}`", milliseconds(_import_seconds(statement))] for statement in statements)
    print_table("Importing, after NumPy", ("statement", "time"), rows)
