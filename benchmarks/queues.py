"""The five headline cases, beside the tuned SciPy routes."""

from collections.abc import Iterator, Mapping

import numpy as np

from benchmarks._measure import milliseconds, peak_megabytes, print_table, race, ratio
from benchmarks._rivals import Case, truth, tuned
from transient import InterruptedArrivalQueue, StartupQueue
from transient.laws import Exponential


def _interrupted(arrival_rate, off_rate, on_rate, batch):
    return InterruptedArrivalQueue(
        arrival_rate=arrival_rate, service_rate=1, off_rate=off_rate, on_rate=on_rate, batch=batch
    )


_MIXED = {1: 0.5, 2: 0.3, 3: 0.2}
CASES = {
    "long": Case(_interrupted(1.1, 0.5, 0.5, _MIXED), np.geomspace(0.1, 1e4, 200), 99),
    "short": Case(_interrupted(0.8, 0.5, 0.5, _MIXED), np.linspace(0.1, 50, 200), 49, initial=5),
    "backlog": Case(_interrupted(0.5, 0.2, 0.3, 1), np.linspace(2, 500, 200), 259, initial=200),
    "big-batch": Case(_interrupted(0.08, 0.2, 0.3, 20), np.linspace(1, 300, 200), 99),
    "threshold": Case(
        StartupQueue(arrival_rate=0.3, service=Exponential(1), threshold=100, startup_rate=2),
        np.linspace(1, 3000, 150),
        119,
    ),
}


def _rows(cases: Mapping[str, Case]) -> Iterator[list[str]]:
    for name, case in cases.items():
        expected, levels = truth(case)
        ours, *rivals = race(case.solve, *tuned(case, expected, levels))
        solution = case.solve()
        error = f"{np.abs(solution.joint - expected).max():.0e}" + (
            "" if solution.converged.all() else " (flagged)"
        )
        times = [milliseconds(duration) for duration in (ours, *rivals)]
        yield [
            name,
            *times,
            f"**{ratio(min(rivals) / ours)}**",
            error,
            f"{peak_megabytes(case.solve):.0f} MB",
        ]


def compare(title: str, kind: str, cases: Mapping[str, Case]) -> None:
    header = [
        kind,
        "ours",
        "LSODA",
        "BDF",
        "uniformisation",
        "ahead of the best",
        "our error",
        "our memory",
    ]
    print_table(title, header, _rows(cases))


def main() -> None:
    compare("The headline cases", "case", CASES)
