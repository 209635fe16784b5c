"""Models with general clocks that are stated by their rules alone."""

import numpy as np
import scipy.stats

from benchmarks._measure import milliseconds, peak_megabytes, print_table, race
from benchmarks._rivals import GOAL, Case, Equations, bdf, lsoda
from transient import MG1, Clock, CustomQueue
from transient.laws import Erlang

TIMES = np.geomspace(0.1, 1e4, 200)


def _depart(n, phase):
    yield n - 1, "busy" if n > 1 else "idle", 1


def _three_clocks(rate: float, service, vacation, repair) -> CustomQueue:
    """Breakdowns drop a service, and one service in five is followed by a vacation."""

    def moves(n, phase):
        yield n + 1, "busy" if phase == "idle" else phase, rate
        yield n, "repair", 0.1 * (phase == "busy")

    def served(n, phase):
        yield n - 1, "vacation", 0.2
        yield n - 1, "busy" if n > 1 else "idle", 0.8

    def back(n, phase):
        yield n, "busy" if n else "idle", 1

    clocks = [
        Clock(service, ["busy"], served),
        Clock(vacation, ["vacation"], back),
        Clock(repair, ["repair"], back),
    ]
    return CustomQueue(["idle", "busy", "vacation", "repair"], moves, clocks, repeats_from=2)


def _beside_stages(case: Case) -> None:
    """The rivals get the fewest levels, in steps of ten, and the loosest tolerance that reach their goal.

    Uniformisation in SciPy is given only the products that it needs, without the sums over them.
    """
    expected = case.queue.solve(case.t, n_max=case.n_max, method="uniformisation").joint

    def reaches(equations, run):
        return np.abs(equations.joint(run()) - expected).max() <= GOAL

    cuts = (Equations(case, levels) for levels in range(100, 400, 10))
    equations = next(one for one in cuts if reaches(one, bdf(one, 1e-11)))
    rivals = [
        next(run for tol in 10 ** -np.arange(7, 13, 0.5) if reaches(equations, run := rival(equations, tol)))
        for rival in (lsoda, bdf)
    ]
    steps = -equations.matrix.diagonal().min() * case.t[-1]
    ours, *others = race(case.solve, *rivals, lambda: equations.matrix @ equations.start)
    others[-1] *= steps
    error = np.abs(case.solve().joint - expected).max()
    row = *map(milliseconds, (ours, *others)), f"**{min(others) / ours:.2g}×**", f"{error:.0e}"
    header = "ours", "LSODA", "BDF", "uniformisation", "ahead of the best", "our error"
    print_table("Three Erlang-10 clocks, beside the chain of their stages", header, [row])


def main() -> None:
    law, laws = scipy.stats.gamma(2.5, scale=0.4), [Erlang(10, mean) for mean in (1, 1, 1.5)]
    stated = CustomQueue(
        ["idle", "busy"], lambda n, _: [(n + 1, "busy", 0.9)], [Clock(law, ["busy"], _depart)], 2
    )
    three = _three_clocks(0.9 / _three_clocks(1, *laws).load, *laws)
    pairs = {
        "M/G/1 with gamma service: by rules, and as `MG1`": (
            Case(stated, TIMES, 99),
            Case(MG1(arrival_rate=0.9, service=law), TIMES, 99),
        ),
        "three clocks: the same times multiplied by 1,000, and as they are": (
            Case(three, 1000 * TIMES, 99),
            Case(three, TIMES, 99),
        ),
        "three clocks: from 0.1 to 10,000,000, and to 10,000": (
            Case(three, np.geomspace(0.1, 1e7, 200), 99),
            Case(three, TIMES, 99),
        ),
    }

    def rows():
        for name, (first, second) in pairs.items():
            a, b = race(first.solve, second.solve)
            yield (
                name,
                milliseconds(a),
                milliseconds(b),
                f"{a / b:.2g}×",
                f"{peak_megabytes(first.solve):.0f} MB",
            )

    title = "Rules with general clocks at load 0.9: 100 levels at 200 times from 0.1 to 10,000"
    print_table(title, ("work", "first", "second", "ratio", "memory of the first"), rows())
    _beside_stages(Case(three, TIMES, 99))
