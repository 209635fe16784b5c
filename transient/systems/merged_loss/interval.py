"""What one interarrival time does to the level of M/M/n/n, whose generator is Q.

With the uniformised chain B = I + Q/Λ, its limit Π, and D_k = B^k - Π,

    g*(sI - Q) = g*(s) Π + Σ_k a_k(s) D_k            a_k(s) = ∫ e^{-(s+Λ)y} (Λy)^k/k! dG(y).

The sum ends when either the a_k or the D_k have died away, which can take thousands of terms. But the D_k
are combinations of a few of themselves, at most n, found once for all s. Unlike Q's eigenvectors, which are
useless for many servers or few Poisson arrivals, this basis combines with small coefficients.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from transient.laws import Erlang, Law
from transient.laws.gamma import Gamma
from transient.numerics.arithmetic import real_product, solve
from transient.numerics.progress import Progress
from transient.numerics.series import accumulate

_ROOM = 2**21  # counts held at once
_FIRST = 32  # powers before the first search for a basis
_RANK = 2e-15  # the part of a power that the basis may leave out, relative to the largest
_SKETCH = 1024  # numbers that stand for a matrix in that search
_TINY = 1e-40  # smaller entries are dropped, because subnormal products are slow


class ErlangLoss(NamedTuple):
    """M/M/n/n."""

    poisson_rate: float
    service_rate: float
    servers: int

    @property
    def pace(self) -> float:
        """Λ. The margin keeps B's eigenvalues away from -1."""
        return 1.125 * (self.poisson_rate + self.servers * self.service_rate)

    def generator(self) -> NDArray:
        """Q."""
        levels = np.arange(1, self.servers + 1)
        moves = np.diag(0 * levels + self.poisson_rate, 1) + np.diag(levels * self.service_rate, -1)
        return moves - np.diag(moves.sum(axis=1))

    def step(self) -> NDArray:
        """B."""
        return np.eye(self.servers + 1) + self.generator() / self.pace

    def limit(self) -> NDArray:
        """A row of Π: Erlang's distribution, built outwards from its mode so that nothing overflows."""
        load = self.poisson_rate / self.service_rate
        mode, ratios = int(min(load, self.servers)), load / np.arange(1, self.servers + 1)
        with np.errstate(under="ignore"):
            terms = np.r_[np.cumprod(1 / ratios[:mode][::-1])[::-1], 1, np.cumprod(ratios[mode:])]
            return terms / terms.sum()


class Powers(NamedTuple):
    """D_k = Σ_j weights[j, k]·basis[j], for as many k as matter."""

    weights: NDArray
    basis: NDArray


def _flushed(matrix: NDArray) -> NDArray:
    matrix[np.abs(matrix) < _TINY] = 0
    return matrix


def _skeleton(sketches: NDArray) -> tuple[NDArray, NDArray]:
    """Choose rows of which all rows are combinations; return them and the coefficients [chosen, row]."""
    from scipy.linalg import qr, solve_triangular

    triangle, order = qr(sketches.T, mode="r", pivoting=True, check_finite=False)
    sizes = np.abs(triangle.diagonal())
    rank = int(np.count_nonzero(sizes > _RANK * sizes[0]))
    coefficients = np.empty((rank, len(order)))
    coefficients[:, order] = solve_triangular(triangle[:rank, :rank], triangle[:rank])
    return order[:rank], coefficients


def powers_of(chain: ErlangLoss, law: Law) -> Powers:
    """The D_k that matter, by doubling: a basis for k < L, with its products with D_L, spans k < 2L."""
    size, limit, reach = chain.servers + 1, chain.limit(), law._reach(chain.pace) + 2
    step, power = _flushed(chain.step() - limit), _flushed(np.eye(size) - limit)
    basis = []
    for _ in range(int(min(_FIRST, reach))):
        basis.append(power)
        power = _flushed(power @ step)
    rows = min(size, -(-_SKETCH // size))
    probes = np.eye(size) if rows == size else np.random.default_rng(0).standard_normal((rows, size))
    sketches, weights = np.array([(probes @ matrix).ravel() for matrix in basis]), np.eye(len(basis))
    while True:
        done = weights.shape[1] >= reach or np.abs(power).sum(axis=1).max() < 1e-16
        old = len(basis)
        if not done:
            sketches = np.concatenate([sketches, (sketches.reshape(-1, size) @ power).reshape(old, -1)])
        chosen, coefficients = _skeleton(sketches)
        basis = [basis[j] if j < old else _flushed(basis[j - old] @ power) for j in chosen]
        sketches = sketches[chosen]
        weights = np.hstack([part @ weights for part in np.split(coefficients, 1 if done else 2, axis=1)])
        if done:
            return _trimmed(
                Powers(weights[:, : int(min(weights.shape[1], reach))], np.array(basis)), chain, law
            )
        power = _flushed(power @ power)


def _trimmed(powers: Powers, chain: ErlangLoss, law: Law) -> Powers:
    """Drop the terms that are negligible because both D_k and the chance of k steps or more are small."""
    weights, basis = powers
    chances = law._counts(np.zeros(1, complex), chain.pace, weights.shape[1])[:, 0].real
    tails = np.cumsum(np.abs(chances[::-1]))[::-1] + abs(1 - chances.sum())
    sizes = np.array([np.abs(matrix).sum(axis=1).max() for matrix in basis]) @ np.abs(weights)
    needed = np.flatnonzero(tails * sizes > 1e-17 * min(chain.service_rate * law.mean, 1))
    return Powers(weights[:, : needed[-1] + 1].copy(), basis)


def interval_weights(law: Law, s: NDArray, pace: float, weights: NDArray) -> NDArray:
    """[2, j, node]: the weights of the basis in Σ a_k(s) D_k, and in the same with 1 - G(y) for a density."""
    out, step = np.empty((2, len(weights), len(s)), complex), max(_ROOM // weights.shape[1], 32)
    for low in range(0, len(s), step):
        part = s[low : low + step]
        counts, stay = law._counts(part, pace, weights.shape[1]), 1 / (part + pace)
        out[0, :, low : low + step] = real_product(weights, counts)
        counts *= -stay
        counts[0] = law._survival_transform(part + pace)
        out[1, :, low : low + step] = real_product(weights, accumulate(counts, pace * stay))
    return out


def steady_interval(chain: ErlangLoss, law: Law) -> NDArray:
    """g*(-Q) from positive terms only, so that small entries keep their digits (Paterson and Stockmeyer)."""
    step, size = chain.step(), chain.servers + 1
    # The slowest mode of Q decays at a rate of at least μ, and at least (√λ - √(nμ))² in overload.
    excess = math.sqrt(chain.poisson_rate) - math.sqrt(chain.servers * chain.service_rate)
    mixing = chain.pace / max(chain.service_rate, max(excess, 0) ** 2) * (45 + math.log(size))
    count = int(min(law._reach(chain.pace), mixing)) + 8 * size
    chances = np.maximum(law._counts(np.zeros(1, complex), chain.pace, count)[:, 0].real, 0)
    width = min(math.isqrt(count), 64)
    table = [np.eye(size)]
    for _ in range(width):
        table.append(table[-1] @ step)
    stride, first = table[-1], np.array(table[:-1])
    total = np.zeros((size, size))
    with Progress("steady state", "terms", count) as progress:
        for k in reversed(range(0, count, width)):
            block = chances[k : k + width]
            total = total @ stride + np.tensordot(block, first[: len(block)], 1)
            progress.advance(len(block))
    return total + max(1 - chances.sum(), 0) * chain.limit()


def continued_interval(law: Law, shifted: NDArray) -> NDArray:
    """g*(M) at the matrix M = sI - Q for a phase-type or gamma law, where the series need not converge."""
    identity = np.eye(len(shifted), dtype=int)
    if isinstance(law, Gamma):
        from scipy.linalg import fractional_matrix_power

        return fractional_matrix_power(identity + law.scale * shifted, -law.shape)
    if isinstance(law, Erlang):
        return np.linalg.matrix_power(
            solve(identity + shifted * (law.mean / law.stages), identity), law.stages
        )
    assert law._phase_type is not None
    initial, stages = law._phase_type
    exits = -stages.sum(axis=1)
    if np.tril(stages != 0, -1).any():
        if shifted.dtype == object:
            whole = np.kron(np.eye(len(stages), dtype=int), shifted) - np.kron(stages, identity)
            return np.kron(initial, identity) @ solve(whole, np.kron(exits[:, None], identity))
        from scipy.linalg import schur

        stages, rotation = schur(stages, output="complex")
        initial, exits = initial @ rotation, exits @ rotation.conj()
    ends = np.zeros((len(stages), *shifted.shape), shifted.dtype)
    for i in reversed(range(len(stages))):
        ends[i] = solve(
            shifted - identity * stages[i, i], identity * exits[i] + np.tensordot(stages[i], ends, 1)
        )
    return np.tensordot(initial, ends, 1)
