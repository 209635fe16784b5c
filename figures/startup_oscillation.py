"""Start-up: the slow oscillation under a large threshold.

The queue fills to the threshold and drains, in cycles of nearly the same length, and takes many of them to
forget when it began.
"""

from typing import Any

import numpy as np

from transient import StartupQueue
from transient.laws import Exponential
from transient.plots import panels

QUEUE = StartupQueue(arrival_rate=0.3, service=Exponential(1), threshold=100, startup_rate=2)
PARAMETERS = {"queue": QUEUE, "initial": 0}


def draw() -> tuple[Any, dict[str, Any]]:
    t = np.linspace(0, 5000, 501)
    check = QUEUE.check(t)
    left, right = panels(1, 2)
    check.solution.plot(left, phases="busy")
    check.solution.plot_mean(right, band=None)
    mean = check.expected.sum(axis=2) @ np.arange(check.expected.shape[1])
    return left.figure, {
        "probabilities against the forward equations": check,
        "mean against the forward equations": (check.solution.mean - mean, 1e-6),
    }
