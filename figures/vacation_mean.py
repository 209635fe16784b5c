"""Working vacations: the mean level for several service rates on vacation.

The model of Julia Rose Mary and Afthab Begum, with Erlang-3 arrivals, from an empty start. A rate of 0 is
the classical vacation, and 1.3, the regular rate, is GI/M/1. The thin lines are the steady state.
"""

from typing import Any

import numpy as np

from transient import WorkingVacationQueue
from transient.laws import Erlang
from transient.plots import panels

RATES = (0, 0.5, 0.9, 1.3)
REST: dict[str, Any] = {
    "interarrival": Erlang(3, mean=1 / 0.9),
    "service_rate": 1.3,
    "vacation_end_rate": 0.35,
}
PARAMETERS = {"vacation_service_rate": RATES, **REST, "initial": 0}


def draw() -> tuple[Any, dict[str, Any]]:
    t, ax, checks = np.linspace(0, 60, 241), panels(), {}
    for rate in RATES:
        queue = WorkingVacationQueue(vacation_service_rate=rate, **REST)
        solution = queue.solve(t, n_max=0)
        solution.plot_mean(ax, band=None, label=rf"$\mu_v$ = {rate}")
        expected = queue.solve(t, n_max=0, method="ode").mean
        checks[f"mean against the forward equations at the rate {rate}"] = solution.mean - expected, 1e-7
    return ax.figure, checks
