"""What a general service law costs, beside exponential service. Each run prepares its law afresh."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy import stats

from benchmarks._measure import milliseconds, peak_megabytes, print_table, race
from transient import Solution, StartupQueue
from transient.laws import Deterministic, Empirical, Exponential
from transient.laws.convert import _fit_named

TIMES = np.linspace(1, 200, 200)

_GAMMA = stats.gamma(2.5, scale=0.4)
_LOGNORMAL = stats.lognorm(0.8, scale=np.exp(-0.32))
_PARETO = stats.pareto(2.5, scale=0.6)
_SAMPLES = _LOGNORMAL.rvs(10_000, random_state=1)
LAWS: dict[str, Callable[[], object]] = {
    "exponential": lambda: Exponential(1),
    "gamma, shape 2.5": lambda: _GAMMA,
    "lognormal": lambda: _LOGNORMAL,
    "Pareto, shape 2.5": lambda: _PARETO,
    "deterministic": lambda: Deterministic(1),
    "10,000 samples": lambda: Empirical(_SAMPLES),
    "the same, rounded to 0.01": lambda: Empirical(_SAMPLES.round(2)),
}


def _solve(law: Callable[[], object]) -> Solution:
    _fit_named.cache_clear()
    return StartupQueue(arrival_rate=0.8, service=law(), threshold=3, startup_rate=2).solve(TIMES, n_max=99)


def _rows() -> Iterator[list[str]]:
    works = [partial(_solve, law) for law in LAWS.values()]
    exponential, *_ = times = race(*works)
    for name, work, taken in zip(LAWS, works, times, strict=True):
        solution = work()
        error = f"{solution.error.max():.0e}" + ("" if solution.converged.all() else " (flagged)")
        yield [
            name,
            milliseconds(taken),
            f"{taken / exponential:.0f}×",
            error,
            f"{peak_megabytes(work):.0f} MB",
        ]


def main() -> None:
    header = ("service", "time", "cost", "estimated error", "memory")
    print_table("Service laws in the start-up queue: 100 levels at 200 times from 1 to 200", header, _rows())
