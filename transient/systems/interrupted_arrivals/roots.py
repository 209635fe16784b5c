"""The Rouché roots of the interrupted-arrival queue, held together as a 2×2 matrix.

G[i, j](s) is the transform of the time to fall by one level from phase i, ending in phase j. Its eigenvalues
are the two zeros z_1, z_2 of D(z) in the unit disc. Unlike them it is smooth where they coincide, and any
f(G) holds their divided difference f[z_1, z_2], so that case needs no care.

Two numbers fix G, because nothing arrives while the source is off: b = G[on, off], and the deficit
d = 1 - G[on, on] - G[on, off]. With β = s + μ + η, the matrix W = I - G has trace and determinant

    τ = d + (b (s+μ) + s + η)/β        Δ = (b s + d (s+η))/β.

Let p_0 + p_1 w be the remainder of λ z (1 - c(z)), at z = 1 - w, modulo w² - τw + Δ. Then

    m d = s (1 + ξ/β) + p_0        m b = ξμ/β        with m = (s+μ)(1 + ξ/β) - p_1.

Newton's method solves this pair, as in Bairstow's method. No term cancels as s → 0, so Δ keeps its relative
accuracy at long times and for rates far apart.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from transient.model import newton, within_disc
from transient.numerics.kernels.formula import evaluated


class Rates(NamedTuple):
    """λ c_k for k = 0, 1, …, and μ, ξ, η."""

    arrivals: NDArray
    service: float
    off: float
    on: float


class Passage(NamedTuple):
    """G and the adjugate of W = I - G, both [i, j, node], and the determinants of the two."""

    matrix: NDArray
    adjugate: NDArray
    determinant: NDArray
    gap: NDArray

    def roots(self) -> NDArray:
        """The eigenvalues of G, the larger first."""
        (a, b), (c, d) = self.matrix
        trace, root = a + d, np.sqrt((a - d) ** 2 + 4 * b * c)
        larger = (trace + np.where((root * trace.conj()).real < 0, -root, root)) / 2
        return np.array([larger, self.determinant / larger])


def _remainder(
    tails: list, trace: NDArray, gap: NDArray, *, twice: bool = True
) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """Reduce Σ_k tails[k] z^k modulo w² - τw + Δ by Horner's rule.

    Returns the remainder x_0 + x_1 w, and, if `twice`, the remainder y_0 + y_1 w of the quotient.
    """
    rest = 1 - trace
    zero: Any = 0
    x0, x1, y0, y1 = tails[-1], zero, zero, zero
    for k, tail in enumerate(tails[-2::-1]):
        if k == 0:
            x0, x1 = x0 + tail, -x0
            continue
        if twice:
            y0, y1 = (y0 + y1 * gap - x1, y1 * rest - y0) if k > 1 else (-x1, 0)
        x0, x1 = x0 + tail + x1 * gap, x1 * rest - x0
    return x0, x1, y0, y1


def _drift(tails: list, trace: NDArray, gap: NDArray) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """The same for w z Σ_k tails[k] z^k, which is λ z (1 - c(z))."""
    x0, x1, y0, y1 = _remainder([0, *tails], trace, gap)
    return -x1 * gap, x0 + x1 * trace, x1 - y1 * gap, y0 + y1 * trace


def passage(rates: Rates, s: NDArray) -> Passage:
    """Find G at each node. At s = 0 the queue must be stable."""
    arrivals, mu, xi, eta = rates
    tails = arrivals[:0:-1].cumsum()[::-1].tolist()
    constants = [mu, xi, eta, 0.0 if np.count_nonzero(s) == len(s) else 1e-40, *tails]
    if s.dtype != object and np.count_nonzero(left := within_disc(s, mu + max(tails[0] + xi, eta))):
        out = np.empty((10, len(s)), complex)
        out[:, ~left] = evaluated(_entries, constants, s[~left])
        out[:, left] = evaluated(_entries, constants, s[left], *_least_roots(rates, s[left]))
    else:
        out = evaluated(_entries, constants, s)
    return Passage(out[:4].reshape(2, 2, -1), out[4:8].reshape(2, 2, -1), out[8], out[9])


def _entries(constants: Sequence, s: NDArray, *guess: NDArray) -> tuple[NDArray, ...]:
    """Those of a `Passage`, perhaps from a guess at τ and Δ."""
    mu, xi, eta, floor, *tails = constants
    inverse = 1 / (s + (mu + eta))
    served, switched, lost = (s + mu) * inverse, (s + eta) * inverse, s * inverse
    stretch = 1 + xi * inverse
    kappa, source, exchange = (s + mu) * stretch, s * stretch, (xi * mu) * inverse

    def step(x: NDArray, *data: NDArray) -> tuple[NDArray, NDArray]:
        (d, b), (served, switched, lost, kappa, source, exchange) = x, data
        trace, gap = switched + d + served * b, lost * b + switched * d
        p0, p1, q0, q1 = _drift(tails, trace, gap)
        m = kappa - p1
        # The derivatives of p_0 and p_1 in τ and Δ come from the quotient's remainder, q_0 + q_1 w.
        slope = q0 + q1 * trace
        by_trace, by_gap = d * slope - q1 * gap, q0 + d * q1
        dd, db = by_trace - by_gap * switched - m, by_trace * served - by_gap * lost
        bd, bb = b * (q1 * switched - slope), m + b * (q1 * lost - slope * served)
        first, second = source + p0 - m * d, m * b - exchange
        determinant = dd * bb - db * bd
        return (bb * first - db * second) / determinant, (dd * second - bd * first) / determinant

    if guess:
        p0, p1, _, _ = _drift(tails, *guess)
        m = kappa - p1
    else:  # start from the falls that no arrival interrupts
        p0, m = tails[0], source + tails[0] + mu * stretch
    d, b = newton(
        step, ((source + p0) / m, exchange / m), served, switched, lost, kappa, source, exchange, floor=floor
    )
    trace, gap = switched + d + served * b, lost * b + switched * d
    # G[on, on] = 1 - d - b would lose its digits at large s.
    x0, x1, _, _ = _remainder(tails, trace, gap, twice=False)
    stay = mu / (kappa - x1 * gap + (x0 + x1 * trace) * (d + served * b))
    back, down = eta * inverse * stay, mu * inverse
    adjugate = back + lost + eta * inverse * d, b, back, b + d
    return stay, b, back, down + eta * inverse * b, *adjugate, stay * down, gap


def _least_roots(rates: Rates, s: NDArray) -> tuple[NDArray, NDArray]:
    """τ and Δ for the two zeros of D of least modulus, from the eigenvalues of a companion matrix in 1/z."""
    arrivals, mu, xi, eta = rates
    a = np.zeros((len(s), len(arrivals) + 2), complex)
    a[:, 0], a[:, 1], a[:, 2:-1] = -mu, s + mu + xi + arrivals[1:].sum(), -arrivals[1:]
    polynomial = a
    if xi * eta:  # otherwise D = AB, and one root comes from each factor
        polynomial = (s + mu + eta)[:, None] * np.roll(a, 1, axis=1) - mu * a
        polynomial[:, 2] -= xi * eta
    degree = polynomial.shape[1] - 1
    roots = np.empty((len(s), 2), complex)
    for node, row in enumerate(polynomial):
        companion = np.eye(degree, k=-1, dtype=complex)
        companion[0] = -row[1:] / row[0]
        inverses = np.linalg.eigvals(companion)
        first, second = inverses[np.argsort(-np.abs(inverses))[:2]]
        roots[node] = 1 / first, 1 / second if xi * eta else mu / (s[node] + mu + eta)
    return (1 - roots).sum(axis=1), (1 - roots).prod(axis=1)
