"""How time and memory grow with the request."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks._measure import milliseconds, peak_megabytes, print_table, race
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

_THRESHOLD = QUEUES["`threshold`"]
LARGE: dict[str, Callable[[], Solution]] = {
    **{
        f"{name}: 10,000 times by 1,000 levels": partial(queue.solve, np.linspace(1, 1000, 10_000), n_max=999)
        for name, queue in QUEUES.items()
    },
    "`threshold`: a million times by 2 levels": partial(
        _THRESHOLD.solve, np.linspace(1, 1000, 10**6), n_max=1
    ),
    "`threshold`: 3 times by 100,000 levels": partial(_THRESHOLD.solve, [1, 30, 1000], n_max=99_999),
    "`long`: the same": partial(QUEUES["`long`"].solve, [1, 30, 1000], n_max=99_999),
    "`long`: 200 times, from a backlog of 5,000": partial(
        QUEUES["`long`"].solve, np.linspace(1, 15_000, 200), 5000, n_max=5999
    ),
}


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
    for name, work in LARGE.items():
        result, peak = work().joint.nbytes / 1e6, peak_megabytes(work)
        yield [
            name,
            milliseconds(*race(work)),
            *(f"{size:.0f} MB" for size in (result, peak, 2 * result + 50)),
        ]


def main() -> None:
    print_table("Growth", ("what grows", *QUEUES), _scaling_rows())
    print_table("Memory", ("request", "time", "result", "peak", "twice the result and 50 MB"), _memory_rows())
