"""Several servers with a general service law: phases beside the tuned SciPy routes, and infinitely many servers."""

import bisect
import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy import sparse, special, stats

from benchmarks._measure import milliseconds, print_table, race
from benchmarks._rivals import GOAL, Case, Equations, bdf, lsoda
from transient import MGc
from transient.laws import Erlang
from transient.systems.mgc.configurations import configurations

ERLANG = MGc(arrival_rate=4.5, service=Erlang(4, mean=1), servers=5)
TIMES = {"evenly spaced": np.linspace(50, 1e4, 200), "log-spaced": np.geomspace(0.1, 1e4, 200)}
N_MAX = 99


def _uniformisation(equations: Equations, tol: float) -> Callable[[], np.ndarray]:
    """One sweep that keeps the levels alone, as the states would take gigabytes, and stops once they stand still."""
    rate, width = -equations.matrix.diagonal().min(), equations.chain.width
    step = (equations.matrix / rate + sparse.eye_array(len(equations.start))).tocsr()
    means, spread, ones = rate * equations.case.t, -special.ndtri(tol), np.ones(width)

    def run() -> np.ndarray:
        path, p = [], equations.start
        while len(path) < 1000 or len(path) % 100 or np.abs(path[-1] - path[-1000]).max() > tol:
            path.append(p.reshape(-1, width) @ ones)
            p = step @ p
        levels = np.array(path)
        out = np.tile(levels[-1], (len(means), 1))
        for row, mean in zip(out, means[means < len(path)], strict=False):
            k = np.arange(max(int(mean - spread * mean**0.5), 0), int(mean + spread * mean**0.5 + spread**2))
            row[:] = np.exp(k * np.log(mean) - mean - special.gammaln(k + 1)) @ levels.take(k, 0, mode="clip")
        return out

    return run


def _misses_by(equations: Equations, run: Callable[[], np.ndarray], expected: np.ndarray) -> float:
    levels = len(equations.start) // equations.chain.width
    found = run().reshape(len(expected), levels, -1).sum(axis=2)[:, : N_MAX + 1]
    return np.abs(np.pad(found, [(0, 0), (0, N_MAX + 1 - found.shape[1])]) - expected).max()


def _ours(t: np.ndarray) -> np.ndarray:
    """From the law on, whereas the rivals are given their generator."""
    configurations.cache_clear()
    return MGc(arrival_rate=ERLANG.arrival_rate, service=ERLANG.service, servers=5).solve(t, n_max=N_MAX).p


def _phase_rows() -> Iterator[list[str]]:
    for name, t in TIMES.items():
        case = Case(ERLANG._stages, t, N_MAX)
        wide = Equations(case, 200)
        expected = _uniformisation(wide, 1e-13)()[:, : N_MAX + 1]

        def enough(levels: int, case: Case = case, expected: np.ndarray = expected) -> bool:
            equations = Equations(case, levels)
            return _misses_by(equations, _uniformisation(equations, 1e-10), expected) <= 0.8 * GOAL

        equations, rivals = Equations(case, bisect.bisect_left(range(200), True, 80, 144, key=enough)), []
        for rival in (lsoda, bdf, _uniformisation):
            runs = map(partial(rival, equations), 10 ** -np.arange(6.5, 13, 0.25))
            rivals.append(next(run for run in runs if _misses_by(equations, run, expected) <= GOAL))
        ours, *others = race(partial(_ours, t), *rivals)
        times, error = map(milliseconds, (ours, *others)), np.abs(_ours(t) - expected).max()
        yield [name, *times, f"**{min(others) / ours:.2g}×**", f"{error:.0e}"]


def _unlimited_rows() -> Iterator[list[str]]:
    law, t = stats.weibull_min(1.5, scale=5), np.linspace(0.1, 20, 200)
    queues = [MGc(arrival_rate=n / law.mean(), service=law, servers=math.inf) for n in (10_000, 100_000)]
    for name, starts in {
        "empty": (0, 0),
        "that many": (10_000, 100_000),
        "the steady state": [queue.steady_state() for queue in queues],
    }.items():
        works = [partial(queue.solve, t, start) for queue, start in zip(queues, starts, strict=True)]
        small, large = race(*works)
        yield [name, milliseconds(small), milliseconds(large), f"**{large / small:.1f}×**"]


def main() -> None:
    header = [
        "200 times up to 10,000",
        "ours",
        "LSODA",
        "BDF",
        "uniformisation",
        "ahead of the best",
        "our error",
    ]
    print_table("M/Erlang-4/5 at load 0.9", header, _phase_rows())
    header = ["start", "10,000 present", "100,000 present", "ratio"]
    print_table("M/G/∞ with Weibull stays, at 200 times", header, _unlimited_rows())
