"""The Wiener-Hopf factors of a matrix Laurent polynomial, at many nodes at once:

    C(z) = Σ_{j=-a..b} C_j z^j = (I - R(z)) D (I - G(z)),    R(z) = Σ_{j=1..b} R_j z^j,    G(z) = Σ_{j=1..a} G_j z^-j.

They solve a block-Toeplitz system on a half-line by two recurrences. Newton's method finds the shorter factor, as the
divisor that leaves no remainder (Bairstow's method); from zero it converges to the one whose zeros are least in
modulus. Coefficients are [j, row, column, node].
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from transient.numerics import kernels
from transient.numerics.newton import newton


class Factors(NamedTuple):
    rise: NDArray  # R
    stay: NDArray  # the inverse of D, [row, column, node]
    fall: NDArray  # G


def times(a: NDArray, b: NDArray) -> NDArray:
    """The product of a[..., row, k, node] and b[k, column, node]."""
    total = a[..., :1, :] * b[0]
    for k in range(1, len(b)):
        total += a[..., k : k + 1, :] * b[k]
    return total


def inverse(matrices: NDArray) -> NDArray:
    """The inverses of matrices[node, row, column]; NaN for a singular one."""
    if matrices.shape[1] == 1:
        return 1 / matrices
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return np.full_like(matrices, np.nan)
        return np.concatenate([inverse(half) for half in np.array_split(matrices, 2)])


def inverted(matrix: NDArray) -> NDArray:
    """The same for matrix[row, column, node]."""
    return inverse(matrix.transpose(2, 0, 1)).transpose(1, 2, 0)


def _quotient(terms: NDArray, fall: NDArray) -> NDArray:
    """C(z)/(I - G(z)) from its highest power down, in the layout of `terms`."""
    out = terms.copy()
    kernels.convolve(out[::-1], None, fall, 1, len(out))
    return out


def _step(flat: NDArray, by_node: NDArray, *, below: int) -> NDArray:
    """Newton's step for G. With S the quotient and F = 1/(I - G), a change δ adds S δ F to the quotient."""
    terms = np.moveaxis(by_node, 0, -1)
    above, width, nodes = len(terms) - below, terms.shape[1], flat.shape[1]
    fall = flat.reshape(below, width, width, nodes)
    quotient, series = _quotient(terms, fall), np.zeros((above + 2 * below - 2, width, width, nodes), complex)
    series[below - 1] = np.eye(width)[..., None]
    kernels.convolve(series[below - 1 :], None, fall, 1, 1)
    # The power -1-j gets Σ_k S_k δ_i F_(k+j-i), as [node, j - i, row, row of δ, column of δ, column].
    left = np.ascontiguousarray(quotient[below:].reshape(above, -1, nodes).T)
    right = np.ascontiguousarray(series.reshape(len(series), -1, nodes).transpose(2, 0, 1))
    blocks = np.stack([left @ right[:, d : d + above] for d in range(2 * below - 1)], axis=1)
    lags = np.subtract.outer(np.arange(below), np.arange(below)) + below - 1
    slopes = (
        blocks.reshape(nodes, -1, *[width] * 4)[:, lags]
        .transpose(0, 1, 3, 6, 2, 4, 5)
        .reshape(nodes, len(flat), -1)
    )
    remainder = quotient[:below][::-1].reshape(len(flat), nodes)
    if len(flat) == 1:
        return remainder / slopes[:, 0, 0]
    good, change = np.isfinite(slopes).all(axis=(1, 2)), np.full_like(flat, np.nan)
    try:
        change[:, good] = np.linalg.solve(slopes[good], remainder.T[good, :, None])[..., 0].T
    except np.linalg.LinAlgError:
        change[:, good] = (inverse(slopes[good]) @ remainder.T[good, :, None])[..., 0].T
    return change


def factorise(terms: NDArray, below: int) -> Factors:
    """The factors of the polynomial whose coefficients, from the power -`below` up, are `terms`."""
    above = len(terms) - 1 - below
    if below > above:  # the transposed polynomial, in 1/z, has the short factor on the right
        rise, stay, fall = factorise(terms[::-1].swapaxes(1, 2), above)
        return Factors(fall.swapaxes(1, 2), stay.swapaxes(0, 1), rise.swapaxes(1, 2))
    fall = np.zeros((below, *terms.shape[1:]), complex)
    if below:
        first = fall.reshape(-1, terms.shape[-1])
        fall = newton(lambda *x: _step(*x, below=below), first, np.moveaxis(terms, -1, 0), floor=1.0).reshape(
            fall.shape
        )
    quotient = _quotient(terms, fall)[below:]
    stay = inverted(quotient[0])
    return Factors(-times(quotient[1:], stay), stay, fall)
