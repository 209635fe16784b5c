"""The distance to the steady state, for all five systems.

The total variation over the levels, from an empty start. Each system has the load 0.7 and a mean service
time of 1. The loss system settles fastest, because it has only four levels.
"""

from typing import Any

import numpy as np

from transient import (
    InterruptedArrivalQueue,
    MergedLossSystem,
    PairedArrivalQueue,
    StartupQueue,
    WorkingVacationQueue,
)
from transient.laws import Erlang
from transient.plots import panels

QUEUES = {
    "interrupted": InterruptedArrivalQueue(arrival_rate=1.4, service_rate=1, off_rate=0.5, on_rate=0.5),
    "start-up": StartupQueue(arrival_rate=0.7, service=Erlang(2, mean=1), threshold=10, startup_rate=0.45),
    "vacations": WorkingVacationQueue(
        interarrival=Erlang(3, mean=1 / 0.7), service_rate=1, vacation_service_rate=0.4, vacation_end_rate=0.3
    ),
    "pairs": PairedArrivalQueue(single_rate=0.3, pair_rate=0.2, service_rate=1),
    "merged loss": MergedLossSystem(
        interarrival=Erlang(2, mean=1), poisson_rate=1.1, service_rate=1, servers=3
    ),
}
PARAMETERS = {"queues": QUEUES, "initial": 0}


def draw() -> tuple[Any, dict[str, Any]]:
    t, ax, checks = np.geomspace(0.3, 600, 601), panels(), {}
    for name, queue in QUEUES.items():
        distance = queue.distance_to_steady_state(t)
        distance.plot(ax, label=name)
        # The forward equations, at a last and much later time, give the steady state too.
        *p, steady = queue.solve([*t, 1e4], method="ode").p
        expected = np.abs(np.array(p) - steady).sum(axis=1) / 2
        checks[f"distance against the forward equations, {name}"] = distance.value - expected, 1e-8
    ax.set(ylim=(1e-6, 2), ylabel="distance to the steady state")
    return ax.figure, checks
