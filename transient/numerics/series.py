"""Power series in z whose coefficients are arrays over nodes: x[n, node] is the coefficient of z^n.

Every function also takes object arrays of mpmath numbers.
"""

import math
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from inversion.bounded import fill_geometric
from inversion.bounded import powers as powers

_LONG = 192  # a product of series both longer than this is faster by FFT


def accumulate(x: NDArray, ratio: NDArray) -> NDArray:
    """Divide by 1 - ratio·z in place: x[n] += ratio·x[n-1]. On x[::-1] this sums the tails of a series.

    Blocks of about √n levels advance side by side, so that there are few passes through Python.
    """
    block = math.isqrt(len(x))
    if block < 4 or x.dtype == object or x[0].size > 100:
        if x.ndim == 1:
            return accumulate(x[:, None], ratio)[:, 0]
        for before, row in pairwise(x):
            row += ratio * before
        return x
    ends = x[block - 1 :: block]
    whole = x[: block * len(ends)]
    carry = whole[::block].copy()
    for k in range(1, block):
        carry *= ratio
        carry += whole[k::block]
    ends[:] = accumulate(carry, ratio**block)
    for first in (block, *range(1, block - 1)):  # position 0 of the first block has no predecessor
        later = x[first::block]
        later += ratio * x[first - 1 :: block][: len(later)]
    return x


def recur(x: NDArray, weights: NDArray, forced: int | None = None) -> NDArray:
    """Divide by 1 - Σ_k weights[k] z^{k+1} in place: x[n] += Σ_k weights[k]·x[n-1-k].

    `forced` promises that x[forced:] starts as zero. The recursion is stable if the divisor has no zero in
    the unit disc.
    """
    weights = weights[: len(x) - 1]
    order, count = len(weights), len(x)
    if order == 1:
        forced = count if forced is None else min(max(forced, 1), count)
        accumulate(x[:forced], weights[0])
        fill_geometric(x[forced - 1 :], weights[0])
    elif order > _LONG and count > 2 * _LONG and x.dtype != object:
        half = count // 2
        recur(x[:half], weights)
        x[half:] += product(x[:half], weights, count - 1)[half - 1 :]
        recur(x[half:], weights)
    elif order and count > 16 * x[0].size and x.dtype != object:
        _recur_by_node(x, weights)
    elif order:
        _recur_by_level(x, weights, count if forced is None else forced)
    return x


def _recur_by_level(x: NDArray, weights: NDArray, forced: int) -> None:
    order, backwards = len(weights), weights[::-1].copy()
    fast = (
        x.dtype == complex and x.ndim == 2 and x.strides[1] == x.itemsize and weights.shape[1:] == x.shape[1:]
    )
    steady = max(order, forced) if fast else len(x)
    for n in range(1, min(steady, len(x))):
        k = min(n, order)
        x[n] += np.add.reduce(backwards[order - k :] * x[n - k : n])
    if steady < len(x):  # the same with no temporaries, and the sum left to BLAS
        terms, ones = np.empty(backwards.shape, complex), np.ones(order)
        real_terms, multiply, dot = terms.view(float), np.multiply, ones.dot
        for n, row in enumerate(x.view(float)[steady:], steady):
            multiply(backwards, x[n - order : n], terms)
            dot(real_terms, row)


def _recur_by_node(x: NDArray, weights: NDArray) -> None:
    from scipy.signal import lfilter

    for node in range(x.shape[1]):
        x[:, node] = lfilter([1.0], np.append(1, -weights[:, node]), x[:, node])


def product(a: NDArray, b: NDArray, count: int) -> NDArray:
    """The first `count` coefficients of the product of two series."""
    a, b = sorted((a[:count], b[:count]), key=len)
    out = np.zeros((count, *np.broadcast_shapes(a.shape[1:], b.shape[1:])), np.result_type(a, b))
    if len(a) > _LONG // 4 and out.dtype != object:
        from scipy import fft

        size = fft.next_fast_len(len(a) + len(b) - 1)
        full = fft.ifft(fft.fft(a, size, axis=0) * fft.fft(b, size, axis=0), axis=0)[:count]
        out[: len(full)] = full if out.dtype.kind == "c" else full.real
        return out
    for k, coefficient in enumerate(a):
        part = b[: count - k]
        out[k : k + len(part)] += coefficient * part
    return out


def padded(x: NDArray, count: int) -> NDArray:
    """A copy of the first `count` coefficients, with zeros where the series has ended."""
    out = np.zeros((count, *x.shape[1:]), x.dtype)
    out[: len(x)] = x[:count]
    return out


def evaluate(x: NDArray, z: NDArray) -> NDArray:
    """Σ_n x[n] z^n at each node. The coefficients may be plain numbers, the same at every node."""
    if x.ndim > 1:
        return np.einsum("n...j,nj->...j", x, powers(z, len(x)))
    if not len(terms := np.flatnonzero(x)):
        return 0 * z
    low, high = int(terms[0]), int(terms[-1]) + 1
    return x[low:high] @ powers(z, high - low, z**low)


def geometric_sum(ratio: NDArray, count: int) -> tuple[NDArray, NDArray]:
    """Return Σ_{k<count} ratio^k, with no cancellation near ratio = 1, and ratio^count."""
    total, power = 0 * ratio, 0 * ratio + 1
    for bit in f"{count:b}":
        total, power = total * (1 + power), power * power
        if bit == "1":
            total, power = total + power, power * ratio
    return total, power


def jet(x: NDArray) -> NDArray:
    """The value and first two derivatives at z = 1, along the first axis."""
    n = np.arange(len(x))
    return np.tensordot(np.array([n**0, n, n * (n - 1)], dtype=object if x.dtype == object else float), x, 1)


def jet_product(f: NDArray, g: NDArray) -> NDArray:
    """The jet of f·g."""
    return np.array([f[0] * g[0], f[1] * g[0] + f[0] * g[1], f[2] * g[0] + 2 * f[1] * g[1] + f[0] * g[2]])


def jet_quotient(f: NDArray, g: NDArray) -> NDArray:
    """The jet of f/g."""
    value = f[0] / g[0]
    slope = (f[1] - value * g[1]) / g[0]
    return np.array([value, slope, (f[2] - 2 * slope * g[1] - value * g[2]) / g[0]])
