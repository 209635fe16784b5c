"""Interrupted arrivals: the two Rouché roots in the unit disc as s moves.

They are the zeros of the denominator of Madan's (12) and (13), here as s = σ + iω runs up three vertical
lines. The dots are ω = 0. As σ falls to 0 the outer root reaches z = 1, and as ω grows both tend to 0.
"""

from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from transient import InterruptedArrivalQueue
from transient.plots import legend, panels

QUEUE = InterruptedArrivalQueue(arrival_rate=1.2, service_rate=1.5, off_rate=0.7, on_rate=0.4)
REAL_PARTS = (0.01, 0.6, 4)
PARAMETERS = {"queue": QUEUE, "real parts of s": REAL_PARTS}


def inner_zeros(s: complex) -> np.ndarray:
    """The zeros of D = AB - ξηz² inside the unit disc, as eigenvalues of its companion matrix."""
    lam, mu, xi, eta, z = (
        QUEUE.arrival_rate,
        QUEUE.service_rate,
        QUEUE.off_rate,
        QUEUE.on_rate,
        Polynomial([0, 1]),
    )
    zeros = (
        ((s + lam + mu + xi) * z - mu - lam * z**2) * ((s + mu + eta) * z - mu) - xi * eta * z**2
    ).roots()
    return zeros[np.abs(zeros) < 1]


def draw() -> tuple[Any, dict[str, Any]]:
    ax, gaps, real = panels(height=3.3), [], []
    for sigma in REAL_PARTS:
        s = sigma + 0.1j * np.sinh(np.linspace(-9, 9, 361))
        roots = QUEUE.roots(s)
        for i in range(len(s)):
            gaps.append(np.abs(inner_zeros(s[i])[:, None] - roots[i]).min(axis=1))
            if i and np.abs(roots[i, ::-1] - roots[i - 1]).sum() < np.abs(roots[i] - roots[i - 1]).sum():
                roots[i] = roots[i, ::-1]  # so that each column follows one root
        both = np.concatenate([roots[:, 0], [np.nan], roots[:, 1]])
        ax.plot(both.real, both.imag, label=rf"$\sigma$ = {sigma}")
        real += QUEUE.roots(sigma).real.tolist()
    ax.plot(real, np.zeros(len(real)), "ko", ls="", ms=2.5, label=r"$\omega$ = 0")
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 181))
    ax.plot(circle.real, circle.imag, color="0.45", ls="-", lw=0.6, label="$|z|$ = 1")
    ax.set(xlabel="Re $z$", ylabel="Im $z$", aspect="equal", xlim=(-0.1, 1.05), ylim=(-0.55, 0.55))
    legend(ax)
    return ax.figure, {"roots against a companion matrix": (gaps, 1e-10)}
