"""Solve two queues, compare them with their forward equations, and draw how they settle."""

import sys

import matplotlib
import numpy as np

from transient import InterruptedArrivalQueue, StartupQueue
from transient.laws import Erlang
from transient.plots import panels

QUEUES = {
    "Interrupted arrivals": InterruptedArrivalQueue(
        arrival_rate=0.6, service_rate=1, off_rate=0.3, on_rate=0.4, batch={1: 0.5, 2: 0.5}
    ),
    "Threshold and start-up": StartupQueue(
        arrival_rate=0.6, service=Erlang(3, mean=1), threshold=5, startup_rate=0.45
    ),
}
TIMES = [0.5, 1, 2, 5, 10, 20, 50, 200]


def print_table(queue):
    """Print the queue's lowest levels and mean over time, and return whether the ODE confirms them."""
    check, steady = queue.check(TIMES), queue.steady_state()
    solution = check.solution
    differences = np.abs(solution.joint - check.expected).max(axis=(1, 2))
    print(f"{'t':>6}" + "".join(f"{name:>12}" for name in ("p_0", "p_1", "p_2", "mean")), " from the ODE")
    for t, p, mean, difference in zip(TIMES, solution.p, solution.mean, differences, strict=True):
        print(f"{t:6g}" + "".join(f"{x:12.8f}" for x in (*p[:3], mean)), f"{difference:13.1e}")
    print("steady" + "".join(f"{x:12.8f}" for x in (*steady.p[:3], steady.mean)))
    print(check, end="\n\n")
    return check.passed


def draw(path):
    """Save the lowest levels of each queue above its distance from the steady state."""
    t = np.linspace(0, 60, 241)
    axes = panels(2, len(QUEUES), sharex=True)
    for (name, queue), (top, bottom) in zip(QUEUES.items(), axes.T, strict=True):
        queue.solve(t).plot(top)
        queue.distance_to_steady_state(t).plot(bottom)
        top.get_legend().set_title(name)
        top.set_xlabel("")
    axes[0, 0].figure.savefig(path)


def main():
    matplotlib.use("Agg")
    passed = True
    for name, queue in QUEUES.items():
        print(f"{name}, at load {queue.load:.3g}, from an empty start")
        passed &= print_table(queue)
    draw("demo.png")
    print("Saved demo.png, the convergence to steady state.")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
