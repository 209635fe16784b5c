"""Timing, peak memory and tables, shared by the benchmarks."""

import time
import tracemalloc
from collections.abc import Callable, Iterable, Sequence

_TURNS = 10


def race(*works: Callable[[], object], budget: float = 1.0) -> list[float]:
    """The best time of each job, from about `budget` seconds of runs; three at least, unless it is very slow.

    The jobs take turns, so that a slow spell of the machine spoils no ratio.
    """
    times: list[list[float]] = [[] for _ in works]
    for turn in range(1, _TURNS + 1):
        for work, taken in zip(works, times, strict=True):
            while sum(taken) < budget * turn / _TURNS or (
                len(taken) < min(turn, 3) and sum(taken) < 3 * budget
            ):
                began = time.perf_counter()
                work()
                taken.append(time.perf_counter() - began)
    return [min(taken) for taken in times]


def seconds(work: Callable[[], object], budget: float = 0.5) -> float:
    """The best time of one job."""
    return race(work, budget=budget)[0]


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
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
