"""Pairs: the density of the workload in the steady state.

Figure 2 of Brill and Hlynka, f(x) of their (13), with its part in each phase. The service rate is 3.7,
which their numbers have, where the text of our copy says 3.8.
"""

from typing import Any

import numpy as np
import scipy.stats

from transient import PairedArrivalQueue
from transient.plots import legend, panels

QUEUE = PairedArrivalQueue(single_rate=1.5, pair_rate=0.9, service_rate=3.7)
PARAMETERS = {"queue": QUEUE}


def draw() -> tuple[Any, dict[str, Any]]:
    x, ax = np.linspace(0, 12, 241), panels()
    work = QUEUE.steady_workload(x)
    ax.plot(x, work.density, label="$f(x)$")
    for j, phase in enumerate(QUEUE.phases):
        ax.plot(x, work.joint_density[:, j], label=f"$f_{j}(x)$, {phase}")
    ax.set(xlabel="workload $x$", ylabel="density", xlim=(0, 12), ylim=(0, None))
    legend(ax)
    printed = 0.2834250634 * np.exp(-0.315967 * x) - 0.02396560398 * np.exp(-4.684033 * x)
    late = QUEUE.solve(5000, method="ode").joint[1:]  # at level n, the work is Erlang with n stages
    stages = scipy.stats.gamma.pdf(x[:, None], np.arange(1, len(late) + 1), scale=1 / QUEUE.service_rate)
    return ax.figure, {
        "density against the paper's (13), with its first rate corrected": (work.density - printed, 1e-6),
        "densities against the forward equations": (work.joint_density - stages @ late, 1e-8),
    }
