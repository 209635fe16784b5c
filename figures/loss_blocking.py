"""Merged streams: the probability that every server is busy, over time.

Ryba's system with three servers, from an empty start, for renewal streams of the same rate. A regular
stream makes the probability ring. A Poisson one gives Erlang's loss system, and so Young's formula in the
long run.
"""

from typing import Any

import numpy as np

from transient import MergedLossSystem
from transient.laws import Erlang, Exponential, HyperExponential
from transient.plots import legend, panels

LAWS = {
    "Erlang-30": Erlang(30, mean=1),
    "Erlang-2": Erlang(2, mean=1),
    "Poisson": Exponential(1),
    "hyperexponential": HyperExponential([0.8, 0.2], [2, 1 / 3]),
}
REST: dict[str, Any] = {"poisson_rate": 0.5, "service_rate": 0.7, "servers": 3}
PARAMETERS = {"interarrival": LAWS, **REST, "initial": 0}


def draw() -> tuple[Any, dict[str, Any]]:
    t, ax, checks = np.linspace(0, 10, 401), panels(), {}
    for name, law in LAWS.items():
        system = MergedLossSystem(interarrival=law, **REST)
        checks[f"probabilities against the forward equations, {name}"] = check = system.check(t)
        (line,) = ax.plot(t, check.solution.p[:, -1], label=name)
        ax.axhline(system.steady_state().p[-1], color=line.get_color(), lw=0.5, label="_steady state")
    ax.set(xlabel="time $t$", ylabel="probability that all are busy", xlim=(0, 10))
    legend(ax)
    return ax.figure, checks
