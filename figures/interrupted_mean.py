"""Interrupted arrivals: the mean level at several loads, overload included.

Below load 1 the mean settles at its thin line. At load 1 it grows as the square root of time, and above
that in proportion to time.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from transient import InterruptedArrivalQueue
from transient.plots import panels

QUEUE = InterruptedArrivalQueue(
    arrival_rate=1, service_rate=1, off_rate=0.5, on_rate=0.5, batch={1: 0.5, 2: 0.5}
)
LOADS = (0.5, 0.8, 0.9, 1.0, 1.2)
PARAMETERS = {"queue": QUEUE, "loads, set by arrival_rate": LOADS, "initial": 0}


def draw() -> tuple[Any, dict[str, Any]]:
    t, ax, checks = np.geomspace(0.3, 1000, 121), panels(), {}
    for load in LOADS:
        queue = replace(QUEUE, arrival_rate=load / QUEUE.load)
        solution = queue.solve(t, n_max=0)
        solution.plot_mean(ax, band=None, label=rf"$\rho$ = {load}")
        expected = queue.solve(t, n_max=0, method="ode").mean
        checks[f"mean over the forward equations', less 1, at load {load}"] = (
            solution.mean / expected - 1,
            1e-7,
        )
    ax.set_yscale("log")
    return ax.figure, checks
