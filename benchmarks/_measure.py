"""Timing, peak memory and tables, shared by the benchmarks."""

import time
import tracemalloc
from collections.abc import Callable, Iterable, Sequence

_TURNS = 10

TABLES: list[list[str]] = []  # the lines of each table printed so far


def race(
    *works: Callable[[], object], budget: float = 1.0, clock: Callable[[], float] = time.process_time
) -> list[float]:
    """The best time of each job, from about `budget` seconds of runs; three at least, unless it is very slow.

    The jobs take turns, so that a slow spell of the machine spoils no ratio. The clock counts the processor's
    time in this process.
    """
    times: list[list[float]] = [[] for _ in works]
    for turn in range(1, _TURNS + 1):
        for work, taken in zip(works, times, strict=True):
            while sum(taken) < budget * turn / _TURNS or (
                len(taken) < min(turn, 3) and sum(taken) < 3 * budget
            ):
                began = clock()
                work()
                taken.append(clock() - began)
    return [min(taken) for taken in times]


def seconds(work: Callable[[], object], budget: float = 0.5) -> float:
    """The best time of one job by the wall clock, which counts the work of other processes too."""
    return race(work, budget=budget, clock=time.perf_counter)[0]


def peak_megabytes(work: Callable[[], object]) -> float:
    """The most memory that Python and NumPy held at once during `work`, beyond what they held before."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def milliseconds(duration: float) -> str:
    return f"{1e3 * duration:.3g} ms" if duration < 1 else f"{1e3 * duration:,.0f} ms"


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is measured."""
    lines = [f"| {' | '.join(header)} |", f"|{'---|' * len(header)}"]
    print(f"\n### {title}\n", *lines, sep="\n", flush=True)
    for row in rows:
        lines.append(f"| {' | '.join(map(str, row))} |")
        print(lines[-1], flush=True)
    TABLES.append(lines)


def ratio(value: float) -> str:
    return f"{value:.2f}×" if value < 1 else f"{value:.1f}×" if value < 30 else f"{value:,.0f}×"
