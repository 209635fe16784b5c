"""Multiple vacations: the mean level for three vacation laws of one mean.

An M/D/1 queue at the load 0.6, whose server takes vacations of mean 6 while the system is empty (Levy and
Yechiali). It starts empty, as a vacation begins. A fixed vacation gives a sawtooth, and a variable one a longer queue.
The thin lines are the steady state.
"""

from typing import Any

import numpy as np
import scipy.stats

from transient import Clock, CustomQueue
from transient.laws import Deterministic, Erlang
from transient.plots import panels

RATE = 0.6
LAWS = {
    "fixed": Deterministic(6),
    "Erlang-4": Erlang(4, mean=6),
    "gamma, shape 1.5": scipy.stats.gamma(1.5, scale=4),
}
PARAMETERS = {"arrival_rate": RATE, "service": Deterministic(1), "vacation": list(LAWS), "vacation_mean": 6}


def look(n: int, phase: str) -> Any:
    left = n - (phase == "busy")
    yield left, "busy" if left else "away", 1


def draw() -> tuple[Any, dict[str, Any]]:
    t, ax, checks = np.linspace(0, 30, 301), panels(), dict[str, Any]()
    for name, law in LAWS.items():
        clocks = [Clock(Deterministic(1), ["busy"], look), Clock(law, ["away"], look)]
        queue = CustomQueue(["away", "busy"], lambda n, phase: [(n + 1, phase, RATE)], clocks, repeats_from=2)
        queue.solve(t, n_max=0).plot_mean(ax, band=None, label=name)
        checks[f"probabilities against the forward equations, {name}"] = queue.check(t[35::70])
    return ax.figure, checks
