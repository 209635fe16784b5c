"""Retrials: the mean level as a backlog clears, for several retry rates.

An M/G/1 retrial queue at the load 0.6 with gamma service (Falin and Templeton), from 15 in orbit and an idle server.
The slower they retry, the longer the server idles while they wait. The thin lines are the steady state.
"""

from functools import partial
from typing import Any

import numpy as np
import scipy.stats

from transient import Clock, CustomQueue
from transient.plots import panels

RATE, SHAPE, RETRY_RATES, BACKLOG = 0.6, 2.5, (0.1, 0.2, 0.5, 5), 15
PARAMETERS = {
    "arrival_rate": RATE,
    "service_shape": SHAPE,
    "service_mean": 1,
    "retry_rate": RETRY_RATES,
    "initial": BACKLOG,
}


def moves(retry_rate: float, n: int, phase: str) -> Any:
    yield n + 1, "busy", RATE
    if phase == "idle":
        yield n, "busy", n * retry_rate


def draw() -> tuple[Any, dict[str, Any]]:
    t, ax, checks = np.linspace(0, 120, 241), panels(), {}
    served = Clock(scipy.stats.gamma(SHAPE, scale=1 / SHAPE), ["busy"], lambda n, phase: [(n - 1, "idle", 1)])
    for rate in RETRY_RATES:
        queue = CustomQueue(["idle", "busy"], partial(moves, rate), [served])
        queue.solve(t, BACKLOG, n_max=0).plot_mean(ax, band=None, label=rf"$\theta$ = {rate}")
        formula = RATE + RATE**2 / (1 - RATE) * ((1 + 1 / SHAPE) / 2 + 1 / rate)
        checks[f"steady mean against the published formula at the rate {rate}"] = (
            queue.steady_state().mean - formula,
            1e-8,
        )
    slowest = CustomQueue(["idle", "busy"], partial(moves, RETRY_RATES[0]), [served])
    return ax.figure, checks | {
        "probabilities against the forward equations": slowest.check([5, 30], BACKLOG)
    }
