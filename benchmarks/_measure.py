"""Timing, peak memory and tables, shared by the benchmarks."""

import time
import tracemalloc
from collections.abc import Callable, Iterable, Sequence


def seconds(work: Callable[[], object], budget: float = 0.5) -> float:
    """The best time of as many runs as fit in `budget` seconds; a quick job is run at least three times."""
    times: list[float] = []
    while sum(times) < budget or (len(times) < 3 and sum(times) < 4 * budget):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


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
