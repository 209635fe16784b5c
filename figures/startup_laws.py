"""Start-up: service laws of equal mean compared.

All have the same probability of an empty system in the long run, and reach it differently. The more
variable the law, the higher the mean level and the longer it takes to settle. Constant service is checked
against a simulation, and the others against the forward equations.
"""

from typing import Any

import numpy as np

from transient import StartupQueue
from transient.laws import Deterministic, Erlang, Exponential, HyperExponential
from transient.plots import legend, panels

LAWS = {
    "constant": Deterministic(1),
    "Erlang-3": Erlang(3, mean=1),
    "exponential": Exponential(1),
    "hyperexponential": HyperExponential([0.8, 0.2], [2, 1 / 3]),
}
REST: dict[str, Any] = {"arrival_rate": 0.6, "threshold": 4, "startup_rate": 1}
PARAMETERS = {"service": LAWS, **REST, "initial": 0}


def draw() -> tuple[Any, dict[str, Any]]:
    t, checks = np.linspace(0, 60, 241), {}
    left, right = panels(1, 2)
    for name, law in LAWS.items():
        queue = StartupQueue(service=law, **REST)
        checks[f"probabilities with {name} service"] = check = queue.check(t)
        left.plot(t, check.solution.p[:, 0], label=name)
        check.solution.plot_mean(right, band=None, label=name)
    left.axhline(queue.steady_state().p[0], color="0.45", lw=0.5, label="steady state of all")
    left.set(xlabel="time $t$", ylabel="$p_0(t)$", xlim=(0, 60), ylim=(0, 0.2), yticks=np.arange(5) / 20)
    legend(left)
    return left.figure, checks
