"""Power series in z whose coefficients are arrays over nodes: x[n, node] is the coefficient of z^n.

Every function also takes object arrays of mpmath numbers.
"""

import numpy as np
from numpy.typing import NDArray

from inversion import bounded
from transient.numerics import kernels

_LONG = 700 if kernels.COMPILED else 192  # a product of series both longer than this is faster by FFT
_MOST_TERMS = 1e9  # multiplications that are spent to spare small coefficients an FFT's rounding


def _scalars(x: NDArray) -> NDArray:
    """x[n], x[n, node] or x[n, row, node] as matrices of one column."""
    return x[:, None, None] if x.ndim == 2 else x[:, :, None] if x.ndim == 3 else x[:, None, None, None]


def accumulate(x: NDArray, ratio: NDArray) -> NDArray:
    """Divide by 1 - ratio·z in place: x[n] += ratio·x[n-1]. On x[::-1] this sums the tails of a series."""
    kernels.convolve(_scalars(x), None, np.asarray(ratio).reshape(1, 1, 1, -1), 1, len(x))
    return x


def recur(x: NDArray, weights: NDArray, forced: int | None = None, *, exact: bool = False) -> NDArray:
    """Divide by 1 - Σ_k weights[k] z^{k+1} in place: x[n] += Σ_k weights[k]·x[n-1-k].

    With `forced`, x[forced:] starts as zero, whatever it holds. The recursion is stable if the divisor has no zero
    in the unit disc. If `exact`, positive terms keep their relative accuracy, where that can be afforded.
    """
    weights, forced = weights[: len(x) - 1], len(x) if forced is None else max(forced, 1)
    if len(weights) <= _LONG or x.dtype == object or (exact and x.size * len(weights) < _MOST_TERMS):
        kernels.convolve(_scalars(x), None, _scalars(weights), 1, forced)
        return x
    x[forced:], half = 0, len(x) // 2
    recur(x[:half], weights)
    x[half:] += product(x[:half], weights, len(x) - 1)[half - 1 :]
    recur(x[half:], weights)
    return x


def product(a: NDArray, b: NDArray, count: int, *, exact: bool = False) -> NDArray:
    """The first `count` coefficients of the product of two series, with `exact` as for `recur`."""
    a, b = sorted((a[:count], b[:count]), key=len)
    out = np.zeros((count, *b.shape[1:]), np.result_type(a, b))
    if len(a) <= _LONG // 4 or out.dtype == object or (exact and out.size * len(a) < _MOST_TERMS):
        kernels.convolve(_scalars(out), _scalars(b), _scalars(a), 0, count)
        return out
    from scipy import fft

    size = fft.next_fast_len(len(a) + len(b) - 1)
    full = fft.ifft(fft.fft(a, size, axis=0) * fft.fft(b, size, axis=0), axis=0)[:count]
    out[: len(full)] = full if out.dtype.kind == "c" else full.real
    return out


def add_product(out: NDArray, x: NDArray, weights: NDArray, given: int, shift: int = 0) -> None:
    """Add the product of z^shift·x with the few terms `weights` to `out`, whose terms from `given` on count as zero."""
    kernels.convolve(_scalars(out), _scalars(x), _scalars(weights), shift, given)


def power(z: NDArray, exponent: int) -> NDArray:
    """z**exponent by squaring, which is far quicker than NumPy's logarithm."""
    if exponent < 2:
        return z**exponent
    half = power(z, exponent // 2)
    return half * half * z if exponent % 2 else half * half


def powers(z: NDArray, count: int, first: NDArray | int = 1) -> NDArray:
    """first·z**k for k < count, along a new first axis."""
    if not kernels.COMPILED or z.dtype != complex or z.ndim != 1:
        return bounded.powers(z, count, first)
    out = np.empty((count, len(z)), complex)
    out[:1] = first
    kernels.convolve(out[:, None, None], None, z[None, None, None], 1, 1)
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
    return x[low:high] @ powers(z, high - low, power(z, low))


def geometric_sum(ratio: NDArray, count: int) -> tuple[NDArray, NDArray]:
    """Return Σ_{k<count} ratio^k, with no cancellation near ratio = 1, and ratio^count."""
    total, power = 0 * ratio, 0 * ratio + 1
    for bit in f"{count:b}":
        total *= 1 + power
        power *= power
        if bit == "1":
            total += power
            power *= ratio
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
