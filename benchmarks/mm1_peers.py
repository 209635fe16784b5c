"""M/M/1 beside BirDePy and line-solver.

The peers truncate the levels. Each is given the fewest levels that come within 1e-8 of the truth, and a
tolerance of 1e-8 where it takes one.
"""

from collections.abc import Callable, Iterator

import numpy as np

from benchmarks._measure import milliseconds, print_table, race
from benchmarks._rivals import GOAL, Case, Equations, fewest_levels, truth
from transient import MM1

ARRIVALS, SERVICES = 0.9, 1.0
CASE = Case(MM1(arrival_rate=ARRIVALS, service_rate=SERVICES), np.geomspace(0.1, 1000, 200), 99)


def _peers(equations: Equations) -> dict[str, Callable[[], np.ndarray]]:
    import birdepy
    from line_solver.api.mc.ctmc import ctmc_transient, ctmc_uniformization

    generator, start = equations.matrix.T.toarray(), equations.start

    def birth_death(method: str, **options: float) -> Callable[[], np.ndarray]:
        options |= {"z_trunc": [0, len(start) - 1], "model": "M/M/1", "method": method}
        levels = np.arange(CASE.n_max + 1)
        return lambda: birdepy.probability(0, levels, CASE.t, [ARRIVALS, SERVICES], **options)[:, 0]

    return {
        "BirDePy, expm": birth_death("expm"),
        "BirDePy, uniform": birth_death("uniform", tol=GOAL),
        "line-solver, expm": lambda: ctmc_transient(generator, start, CASE.t, "expm"),
        "line-solver, ode": lambda: ctmc_transient(generator, start, CASE.t, "ode"),
        "line-solver, fau": lambda: ctmc_transient(generator, start, CASE.t, "fau", epsilon=GOAL),
        "line-solver, uniformization": lambda: ctmc_uniformization(start, generator, CASE.t, GOAL),
    }


def _rows() -> Iterator[list[str]]:
    expected, enough = truth(CASE)
    equations = fewest_levels(CASE, expected, enough)
    peers = _peers(equations)
    ours, *others = race(CASE.solve, *peers.values())
    yield ["ours", milliseconds(ours), "1×", f"{np.abs(CASE.solve().joint - expected).max():.0e}"]
    for (name, run), taken in zip(peers.items(), others, strict=True):
        error = np.abs(equations.joint(run()) - expected).max()
        yield [name, milliseconds(taken), f"{taken / ours:,.0f}×", f"{error:.0e}"]


def main() -> None:
    title = "M/M/1 at a load of 0.9: 100 levels at 200 times from 0.1 to 1,000"
    print_table(title, ("route", "time", "over ours", "error"), _rows())
