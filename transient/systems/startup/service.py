"""The busy periods of a single server with Poisson arrivals and a general service law d.

Let S(z) generate the transforms of the rates at which busy periods begin at each level, z* = 1 - w be the
root of z = d(x), x = s + λ - λz, and U(z) generate the rates at which services begin. Then

    U(z) = z (S(z) - S(z*)) / (z - d(x))            P(z) = U(z) (1 - d(x))/x,

where P generates the busy levels. Dividing z - z* out of both parts of U leaves z Ŝ(z)/(1 - r(z)), with

    Ŝ_k = Σ_{j>k} S_j z*^{j-k-1}            r_k = Σ_{j>k} a_j z*^{j-k-1}            d(x) = Σ_j a_j z^j.

These are sums of positive terms for real s, and 1 - r(z) has no zero in the unit disc.
"""

import math

import numpy as np
from numpy.typing import NDArray

from transient.model import Exponential, Law
from transient.numerics.series import accumulate, add_product, jet, jet_quotient, product, recur

_FORWARD = 1e-2  # r is found from its first term, dividing by z*, where z*^n stays above this
_LONGEST_JET = 2000  # terms of d(x)


def terms_held(law: Law, rate: float, count: int) -> int:
    """The most terms of d(x) that `busy_levels` computes for `count` levels."""
    return count if isinstance(law, Exponential) else int(min(law._reach(rate), 9 * count + 16)) + 1


def _returns(law: Law, rate: float, s: NDArray, z: NDArray, count: int) -> NDArray:
    """r_k for k < count, or for as many of them as are not negligible."""
    if s.dtype == object:
        return _summed_tails(law, rate, s, z, count + _precise_reach(law, rate, z))[:count]
    terms = terms_held(law, rate, count)
    beyond = -37 / np.log(np.clip(np.nan_to_num(np.abs(z)), 1e-300, 1 - 1e-9))  # terms until z*^n is lost
    if terms > law._reach(rate):
        return _summed_tails(law, rate, s, z, min(terms, count + math.ceil(beyond.max(initial=0))))[:count]
    # The law has a long tail. Where z* is small the sums end soon all the same; where it is not, they can be
    # had from their totals instead.
    out = np.empty((count, len(s)), s.dtype)
    upwards = np.abs(z) ** count > _FORWARD
    if upwards.any():
        out[:, upwards] = _returns_upwards(law._counts(s[upwards], rate, count), z[upwards])
    near = beyond <= max(count / 2, 16)
    for nodes in (~upwards & near, ~upwards & ~near):
        if nodes.any():
            terms = count + math.ceil(beyond[nodes].max())
            out[:, nodes] = _summed_tails(law, rate, s[nodes], z[nodes], terms)[:count]
    return out


def _summed_tails(law: Law, rate: float, s: NDArray, z: NDArray, terms: int) -> NDArray:
    """r_k for k < terms, leaving out the a_j beyond."""
    return accumulate(law._counts(s, rate, terms + 1)[:0:-1], z)[::-1]


def _precise_reach(law: Law, rate: float, z: NDArray) -> int:
    """After how many terms a_j z^j is negligible at mpmath's precision. A phase-type law's a_j fall geometrically."""
    from mpmath import mp

    halvings = -math.log2(min(max(float(np.abs(z).max()), 1e-300), 1 - 1e-9))
    return math.ceil(mp.prec / max(halvings, 56 / law._reach(float(rate))))


def _returns_upwards(counts: NDArray, z: NDArray) -> NDArray:
    """From (z - z*)(1 - r(z)) = z - d(x), term by term. Each level costs a factor 1/z* in accuracy."""
    counts[1:2] -= 1
    out = -accumulate(counts / z, 1 / z)
    out[0] += 1
    return out


def busy_levels(law: Law, rate: float, s: NDArray, w: NDArray, deflated: NDArray, out: NDArray) -> None:
    """Put P_1, P_2, … in out[n, node], from as many terms of Ŝ, which are overwritten."""
    if isinstance(law, Exponential):  # (16)-(18), with the inner zero divided out
        stay = 1 / (law.rate + s + rate * w)
        add_product(out, deflated, stay[None], 0)
        accumulate(out, rate * stay)
        return
    returns = _returns(law, rate, s, 1 - w, len(deflated))
    repeat, inverse = 1 / (1 - returns[0]), 1 / (s + rate)
    returns[1:] *= repeat
    # A level is entered by an arrival or a new service, and left by an arrival or a completed service. So
    # (s + λ - λz)·P(z)/z = (z - z*) Ŝ(z) + (1 - z) U(z)/z.
    add_product(out, deflated, np.array([(w - 1) * inverse, inverse]), 0)
    add_product(out, recur(deflated, returns[1:]), np.array([repeat, -repeat]) * inverse, len(out))
    accumulate(out, rate * inverse)


def steady_busy_levels(law: Law, rate: float, idle: NDArray) -> NDArray:
    """P_1, P_2, … in equilibrium, given the idle levels, from positive terms so that small ones keep their digits.

    At s = 0 and z* = 1, Ŝ_n is the rate of leaving idle level n upwards, and b_k = r_k/λ for U(z)(1 - d(x))/x.
    """
    count, zero = len(idle) - 1, np.zeros(1, complex)
    if (
        law._order and (reach := law._reach(rate)) < math.inf
    ):  # the counts fall geometrically, to 1e-300 by 18·reach
        returns = _summed_tails(law, rate, zero, 1 + zero, int(min(18 * reach, count + reach)) + 1)[
            :count, 0
        ].real
    else:
        returns = _returns(law, rate, zero, 1 + zero, count)[:, 0].real
    services = recur(rate * idle[:-1] / (1 - returns[0]), returns[1:] / (1 - returns[0]), exact=True)
    return product(services, returns / rate, count, exact=True)


def has_jet(law: Law, rate: float, s: NDArray) -> NDArray[np.bool_]:
    """Where `busy_jet` works: the law's tail is short, and s is small against the arrivals that it spans."""
    reach = law._reach(rate)
    return np.abs(s) * reach < rate if reach <= _LONGEST_JET else np.zeros(len(s), bool)


def busy_jet(law: Law, rate: float, s: NDArray, w: NDArray) -> NDArray:
    """The jet of P(z)/Ŝ(z) = z·b(z)/(1 - r(z)), where b(z) = (1 - d(x))/x, from series with no cancellation."""
    counts = law._counts(s, rate, int(law._reach(rate)) + 4)
    divisor = -jet(accumulate(counts[:0:-1].copy(), 1 - w)[::-1])
    divisor[0] = s * law._survival_transform(s) / w
    # λ b_{k-1} = a_k + (s + λ) b_k, so this series, shifted by the factor z, is b's.
    shifted = accumulate(counts[::-1] / rate, 1 + s / rate)[::-1]
    shifted[0] = 0
    return jet_quotient(jet(shifted), divisor)
