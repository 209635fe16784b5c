"""Start-up: the probability that the server is busy with i waiting.

Borthakur and Gohain's P_{i,1}(t), from their (15), for a queue that starts empty. The thin lines are the
steady state.
"""

from typing import Any

import numpy as np

from transient import StartupQueue
from transient.laws import Exponential
from transient.plots import legend, panels

QUEUE = StartupQueue(arrival_rate=0.7, service=Exponential(1), threshold=3, startup_rate=0.45)
PARAMETERS = {"queue": QUEUE, "initial": 0}


def draw() -> tuple[Any, dict[str, Any]]:
    t, ax = np.linspace(0, 50, 201), panels()
    check, steady = QUEUE.check(t), QUEUE.steady_state()
    for i in (0, 1, 2, 4, 7):
        (line,) = ax.plot(t, check.solution.joint[:, i + 1, 1], label=f"$i$ = {i}")  # one more is in service
        ax.axhline(steady.joint[i + 1, 1], color=line.get_color(), lw=0.5, label="_steady state")
    ax.set(xlabel="time $t$", ylabel="$P_{i,1}(t)$", xlim=(0, 50))
    legend(ax)
    return ax.figure, {"probabilities against the forward equations": check}
