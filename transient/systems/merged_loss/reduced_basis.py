"""Many linear systems x (I - Σ_j c_j B_j) = b, one for each node, that share the real matrices B_j.

With hundreds of servers a dense solve at each node would be the whole cost. But the solutions lie in a
subspace of far fewer dimensions, which a few dense solves reveal. The other nodes are solved within it
(a reduced basis), and one is accepted only if its residual in the full system is at the level of rounding.
"""

import numpy as np
from numpy.typing import NDArray

from transient.numerics.arithmetic import real_product

_ROOM = 2**19  # matrix entries held at once
_SMALL = 48  # systems below this size are solved as they are
_SNAPSHOTS = 32  # dense solves in each round
_ROUNDS = 4
_RESIDUAL = 3e-15  # relative to the solution


def span(columns: NDArray, cut: float) -> NDArray:
    """Real orthonormal rows that span each complex column, up to `cut` times its own size."""
    from scipy.linalg import qr

    with np.errstate(all="ignore"):
        scaled = np.nan_to_num(np.ascontiguousarray(columns / np.abs(columns).max(axis=0)).view(float))
    vectors, triangle, _ = qr(scaled, mode="economic", pivoting=True, check_finite=False)
    sizes = np.abs(triangle.diagonal())
    return vectors[:, : max(np.count_nonzero(sizes > cut * sizes[0]), 1)].T


def fewer(weights: NDArray, matrices: NDArray) -> tuple[NDArray, NDArray]:
    """The same sums Σ_j weights[j, node]·matrices[j], over as few matrices as these nodes need."""
    if matrices.shape[-1] < _SMALL or weights.shape[1] < 2 * _SNAPSHOTS:
        return weights, matrices
    mixes = span(weights, 1e-15)
    return real_product(mixes, weights), np.tensordot(mixes, matrices, 1)


def times(x: NDArray, weights: NDArray, matrices: NDArray) -> NDArray:
    """The rows x[:, node] times Σ_j weights[j, node]·matrices[j], as [column, node]."""
    flat = matrices.reshape(-1, matrices.shape[-1]).T
    out, step = np.empty((len(flat), x.shape[1]), complex), max(_ROOM // flat.shape[1], 32)
    for low in range(0, x.shape[1], step):
        nodes = slice(low, low + step)
        out[:, nodes] = real_product(flat, (weights[:, None, nodes] * x[:, nodes]).reshape(flat.shape[1], -1))
    return out


def _dense(weights: NDArray, matrices: NDArray, sources: NDArray) -> NDArray:
    from scipy.linalg.lapack import zgesv

    size, flat = len(sources), matrices.reshape(len(matrices), -1)
    out, step = np.empty_like(sources), max(_ROOM // size**2, 16)
    for low in range(0, sources.shape[1], step):
        nodes = slice(low, low + step)
        part = -weights[:, nodes].T
        entries = np.empty((len(part), size * size), complex)
        entries.real, entries.imag = np.split(np.vstack([part.real, part.imag]) @ flat, 2)
        entries[:, :: size + 1] += 1
        systems = entries.reshape(-1, size, size).mT
        if size < 24:
            out[:, nodes] = np.linalg.solve(systems, sources.T[nodes, :, None])[..., 0].T
        else:
            for node, system in enumerate(systems, low):
                out[:, node] = zgesv(system, sources[:, node], overwrite_a=True)[2]
    return out


def solve_all(weights: NDArray, matrices: NDArray, sources: NDArray) -> NDArray:
    """x[:, node], from c = weights[:, node], B = matrices and b = sources[:, node]."""
    x, size = np.empty_like(sources), len(sources)
    left, known = np.arange(sources.shape[1]), np.empty(0, int)
    for _ in range(_ROUNDS if size >= _SMALL else 0):
        if len(left) < 2 * _SNAPSHOTS:
            break
        picks = np.linspace(0, len(left) - 1, _SNAPSHOTS * (1 if len(known) else 2)).astype(int)
        new, left = left[picks], np.delete(left, picks)
        x[:, new] = _dense(weights[:, new], matrices, sources[:, new])
        known = np.append(known, new)
        space = span(np.hstack([x[:, known], sources[:, known[:2]]]), 4e-16)
        if len(space) > 0.75 * size:
            break
        images, c, b = space @ matrices, weights[:, left], sources[:, left]
        reduced = _dense(c, images @ space.T, real_product(space, b))
        x[:, left] = found = real_product(space.T, reduced)
        residual = np.linalg.norm(found - b - times(reduced, c, images), axis=0)
        left = left[~(residual <= _RESIDUAL * np.linalg.norm(found, axis=0))]
    x[:, left] = _dense(weights[:, left], matrices, sources[:, left])
    return x
