"""Interrupted arrivals: the lowest levels with the source on and off.

Madan's p_n(t) and q_n(t), from his (12), (13), (18) and (19), for a queue that starts empty with the source
on. The circles are the forward equations, and the thin lines the steady state.
"""

from typing import Any

import numpy as np

from transient import InterruptedArrivalQueue
from transient.plots import legend, panels

QUEUE = InterruptedArrivalQueue(arrival_rate=0.9, service_rate=1, off_rate=0.3, on_rate=0.4)
PARAMETERS = {"queue": QUEUE, "initial": 0, "phase": "on"}


def draw() -> tuple[Any, dict[str, Any]]:
    t = np.linspace(0, 20, 201)
    check, steady = QUEUE.check(t), QUEUE.steady_state()
    axes = panels(1, 2)
    for phase, (ax, symbol) in enumerate(zip(axes, "pq", strict=True)):
        for n in range(4):
            (line,) = ax.plot(t, check.solution.joint[:, n, phase], label=f"${symbol}_{n}(t)$")
            ax.axhline(steady.joint[n, phase], color=line.get_color(), lw=0.5, label="_steady state")
        for n in range(4):
            points = t[5::14], check.expected[5::14, n, phase]
            ax.plot(*points, "ko", ls="", ms=3, mfc="none", mew=0.6, label=f"_ODE for {symbol}_{n}(t)")
        ax.plot([], [], "ko", ls="", ms=3, mfc="none", mew=0.6, label="ODE")
        ax.set(xlabel="time $t$", ylabel=f"probability, source {QUEUE.phases[phase]}", xlim=(0, 20))
        ax.set_xticks(range(0, 21, 5))
        legend(ax)
    return axes[0].figure, {"probabilities against the forward equations": check}
