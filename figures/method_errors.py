"""Talbot's and Euler's errors against the ODE, on an easy case and a hard one.

The largest error in a probability, for textbook settings (24 nodes, 27 terms) and for `solve`, with its own
estimate. Under a large threshold both textbook settings fail, Talbot's at first by more than the axis
shows, while `solve` fits its nodes and its contour to the queue. Below about 1e-11, the difference may be the
ODE's own error.
"""

import warnings
from typing import Any

import numpy as np
import scipy.stats

from transient import AccuracyWarning, StartupQueue
from transient.laws import Exponential
from transient.plots import legend, panels

CASES = {
    "threshold 1": (StartupQueue(arrival_rate=0.3, service=Exponential(1), threshold=1, startup_rate=2), 50),
    "threshold 100": (
        StartupQueue(arrival_rate=0.3, service=Exponential(1), threshold=100, startup_rate=2),
        3000,
    ),
}
N_MAX = 119
PARAMETERS = {"queue and last time": CASES, "n_max": N_MAX, "initial": 0}


def textbook(method: str) -> tuple[np.ndarray, np.ndarray]:
    """Nodes a and weights w such that f(t) ≈ Re Σ w F(a/t) / t."""
    if method == "talbot":  # the fixed contour of Abate and Valkó
        r, angle = 0.4 * 24, np.pi * np.arange(1, 24) / 24
        cot = 1 / np.tan(angle)
        nodes = r * np.append(1, angle * (cot + 1j))
        return nodes, 0.4 * np.exp(nodes) * np.append(0.5, 1 + 1j * (angle * (1 + cot**2) - cot))
    k = np.arange(27)  # Abate and Whitt's binomial average of the partial sums 15 to 26
    return 9.2 + 1j * np.pi * k, np.exp(9.2) * (-1.0) ** k * scipy.stats.binom.sf(k - 16, 11, 0.5) / (
        1 + (k == 0)
    )


def draw() -> tuple[Any, dict[str, Any]]:
    axes, checks = panels(2, 2, sharey=True), {}
    for column, (case, (queue, last)) in zip(axes.T, CASES.items(), strict=True):
        t = np.linspace(last / 100, last, 100)
        ode = queue.solve(t, n_max=N_MAX, method="ode", tol=1e-10)
        for ax, method in zip(column, ("talbot", "euler"), strict=True):
            nodes, weights = textbook(method)
            sums = np.einsum("k,tknp->tnp", weights, queue.transform(nodes / t[:, None], N_MAX))
            with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
                ours = queue.solve(t, n_max=N_MAX, method=method)
            fixed, error = (
                np.abs(p - ode.joint).max(axis=(1, 2)) for p in (sums.real / t[:, None, None], ours.joint)
            )
            ax.semilogy(t, error, label="solve")
            ax.semilogy(t, ours.error, label="its estimate")
            ax.semilogy(t, fixed, label="textbook")
            ax.axhline(ours.tol, color="0.45", lw=0.5, label="tolerance")
            ax.set(xlabel="time $t$", xlim=(0, last), ylim=(1e-15, 10))
            legend(ax, title=f"{method.title()}, {case}")
            excess = np.maximum(error - np.maximum(1.01 * ours.error, ours.tol), 0)
            checks[f"error beyond both tolerance and estimate: {method}, {case}"] = excess, 1e-10
        checks[f"Euler against the forward equations, {case}"] = error, 1e-9
    for ax in axes[:, 0]:
        ax.set_ylabel("largest error in a probability")
    return axes[0, 0].figure, checks
