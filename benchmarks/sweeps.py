"""A sweep of 2,000 points on two cores, beside the same on one."""

from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from typing import Any

import numpy as np

from benchmarks._measure import milliseconds, print_table, seconds
from transient import InterruptedArrivalQueue, sweep

GRID = {"arrival_rate": np.linspace(0.2, 2, 50), "off_rate": np.linspace(0.1, 2, 40)}
TIMES = np.linspace(0.5, 20, 40)


def least_empty(arrival_rate: float, off_rate: float) -> float:
    queue = InterruptedArrivalQueue(
        arrival_rate=arrival_rate, service_rate=1.5, off_rate=off_rate, on_rate=0.4
    )
    return float(queue.solve(TIMES, n_max=50).p[:, 0].min())


def main() -> None:
    from distributed import Client, LocalCluster

    expected = np.array(sweep(least_empty, GRID).values)
    alone = seconds(lambda: sweep(least_empty, GRID), budget=5)
    rows = [("in this process", milliseconds(alone), "1.00×", "0")]

    def measure(name: str, executor: Any) -> None:
        difference = np.abs(sweep(least_empty, GRID, executor).values - expected).max()
        taken = seconds(lambda: sweep(least_empty, GRID, executor), budget=5)
        rows.append((name, milliseconds(taken), f"{alone / taken:.2f}×", f"{difference:.0e}"))

    with ProcessPoolExecutor(2) as processes:
        measure("2 processes", processes)
    with ThreadPoolExecutor(2) as threads:
        measure("2 threads", threads)
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster, Client(cluster) as client:
        measure("Dask, 2 workers", client)
    header = ("executor", "time", "speed-up", "largest difference")
    print_table("A sweep of 2,000 points, with the workers already started", header, rows)


if __name__ == "__main__":
    main()
