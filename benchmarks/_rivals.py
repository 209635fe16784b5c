"""The SciPy routes to p_n(t), each tuned with hindsight.

Each is given its generator ready built, the fewest levels and the loosest tolerance that come within 1e-8 of
the truth. None of that search is timed, and none of them estimates its error.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse, special
from scipy.integrate import odeint, solve_ivp

from benchmarks._measure import seconds
from transient import Queue
from transient.model.chain import Chain
from transient.model.start import read_start

GOAL = 1e-8


@dataclass(frozen=True)
class Case:
    """Joint probabilities of the levels 0..n_max at the ascending times t."""

    queue: Queue
    t: np.ndarray
    n_max: int
    initial: int = 0

    def solve(self):
        return self.queue.solve(self.t, self.initial, n_max=self.n_max)


class Equations:
    """The forward equations p' = Ap on so many levels. Jumps past the last level land on it."""

    def __init__(self, case: Case, levels: int) -> None:
        self.case, self.chain = case, Chain(case.queue._rules)
        width, moves = self.chain.width, self.chain.transitions(levels)
        source = moves.level * width + moves.state
        target = np.minimum(moves.to_level, levels - 1) * width + moves.to_state
        entries = np.r_[moves.rate, -moves.rate], (np.r_[target, source], np.r_[source, source])
        self.matrix = sparse.csr_array(entries, shape=(levels * width,) * 2)
        start = self.chain.expand(read_start(case.queue._rules, case.initial, None)).ravel()
        self.start = np.pad(start, (0, levels * width - len(start)))
        self.wanted = min(case.n_max + 1, levels) * width

    def joint(self, states: np.ndarray) -> np.ndarray:
        joint = self.chain.collapse(states[:, : self.wanted].reshape(len(states), -1, self.chain.width))
        return np.pad(joint, [(0, 0), (0, self.case.n_max + 1 - joint.shape[1]), (0, 0)])


def _product(equations: Equations, matrix: sparse.csr_array) -> Callable[[np.ndarray], np.ndarray]:
    """The faster of the sparse and the dense product with a vector."""
    ways = [matrix.__matmul__] + ([matrix.toarray().dot] if matrix.shape[0] < 500 else [])
    return min(ways, key=lambda way: seconds(lambda: [way(equations.start) for _ in range(20)], 0.005))


def lsoda(equations: Equations, tol: float) -> Callable[[], np.ndarray]:
    entries, times = equations.matrix.tocoo(), np.r_[0, equations.case.t]
    below = entries.row - entries.col
    lower, upper = below.max(), -below.min()
    band = np.zeros((lower + upper + 1, len(equations.start)))
    band[upper + below, entries.col] = entries.data
    slope = _product(equations, equations.matrix)
    options = {"Dfun": lambda p, t: band, "ml": lower, "mu": upper, "rtol": tol, "atol": tol, "mxstep": 10**6}
    return lambda: odeint(lambda p, t: slope(p), equations.start, times, **options)[1:]


def bdf(equations: Equations, tol: float) -> Callable[[], np.ndarray]:
    t, slope = equations.case.t, _product(equations, equations.matrix)
    options = {"jac": equations.matrix.tocsc(), "rtol": tol, "atol": tol}
    return lambda: solve_ivp(lambda t, p: slope(p), (0, t[-1]), equations.start, "BDF", t, **options).y.T


def uniformisation(equations: Equations, tol: float) -> Callable[[], np.ndarray]:
    """One sweep of the embedded chain serves all times, each of which weighs only the steps near its mean."""
    rate = -equations.matrix.diagonal().min()
    step = _product(equations, (equations.matrix / rate + sparse.eye_array(len(equations.start))).tocsr())
    means, spread = rate * equations.case.t, -special.ndtri(tol)

    def last(mean: float) -> int:
        return math.ceil(mean + spread * math.sqrt(mean) + spread**2 / 6) + 1

    def run() -> np.ndarray:
        path, p = np.empty((last(means[-1]), len(equations.start))), equations.start
        for k in range(len(path)):
            path[k] = p
            p = step(p)
        k = np.arange(len(path))
        log_factorial, out = special.gammaln(k + 1), np.empty((len(means), equations.wanted))
        for low in range(0, len(means), 20):
            m = means[low : low + 20, None]
            near = slice(max(int(m[0, 0] - spread * math.sqrt(m[0, 0])), 0), last(m[-1, 0]))
            weights = np.exp(k[near] * np.log(m) - m - log_factorial[near])
            out[low : low + 20] = weights @ path[near, : equations.wanted]
        return out

    return run


def truth(case: Case) -> tuple[np.ndarray, int]:
    """The answer by uniformisation, with levels doubled until it stops changing, and those levels."""
    top = case.queue._rules.capacity
    levels, before = max(case.n_max, case.initial) + 40, None
    while True:
        equations = Equations(case, levels if top is None else top + 1)
        joint = equations.joint(uniformisation(equations, 1e-14)())
        if before is not None and np.abs(joint - before).max() < 1e-11:
            return joint, len(equations.start) // equations.chain.width
        levels, before = 2 * levels, joint


def _misses_by(equations: Equations, run: Callable[[], np.ndarray], expected: np.ndarray) -> float:
    return np.abs(equations.joint(run()) - expected).max()


def fewest_levels(case: Case, expected: np.ndarray, enough: int) -> Equations:
    """The smallest truncation that leaves a rival some room within the goal."""
    low, high = case.initial, enough
    while high - low > 1:
        equations = Equations(case, (low + high) // 2)
        good = _misses_by(equations, uniformisation(equations, 1e-12), expected) <= 0.8 * GOAL
        low, high = (low, (low + high) // 2) if good else ((low + high) // 2, high)
    return Equations(case, high)


def tuned(case: Case, expected: np.ndarray, enough: int) -> Iterator[Callable[[], np.ndarray]]:
    """Calls that run LSODA, BDF and uniformisation, each on its best settings."""
    equations = fewest_levels(case, expected, enough)
    for rival in (lsoda, bdf, uniformisation):
        runs = map(partial(rival, equations), 10 ** -np.arange(6.5, 13, 0.25))
        yield next(run for run in runs if _misses_by(equations, run, expected) <= GOAL)
