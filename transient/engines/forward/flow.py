"""The forward equations p' = pQ(t), for rates that are polynomials in t, known at Chebyshev's points.

Few parameters lie behind all the rates, so Q(t) is a sum of a few fixed matrices with weights that vary.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from transient.engines.forward.generator import Generator
from transient.engines.forward.integrator import _LSODA, _WIDEST_BAND
from transient.numerics.progress import Progress

_DEGREES = np.arange(17)
NODES = (1 - np.cos(np.pi * (_DEGREES + 0.5) / len(_DEGREES))) / 2  # in (0, 1)
TO_SERIES = np.linalg.inv(np.polynomial.chebyshev.chebvander(2 * NODES - 1, len(NODES) - 1))

_ROUGH = 1e-10  # a last coefficient above this, relative to its rate, is no rounding
# in units of the fastest rate: the longest time for an explicit method, where the band is wide
_EXPLICIT = 3e4


def interpolation(u: NDArray) -> NDArray:
    """The weights [..., node] that give a polynomial at u in [0, 1] from its values at `NODES`."""
    return np.cos(np.arccos(np.clip(2 * u - 1, -1, 1))[..., None] * _DEGREES) @ TO_SERIES


class Flow:
    """The generators at the `NODES` of the times from 0 to `span`. They have one size."""

    def __init__(self, generators: Sequence[Generator], span: float) -> None:
        self.size, self.span = generators[0].size, span
        keys = [one.source * self.size + one.target for one in generators]
        every = np.unique(np.concatenate(keys))
        self.source, self.target = np.divmod(every, self.size)
        self.rates = np.array(
            [
                np.bincount(every.searchsorted(key), one.rate, len(every))
                for key, one in zip(keys, generators, strict=True)
            ],
            float,
        )
        self.fastest = max(one.fastest for one in generators)

    @property
    def misfit(self) -> float:
        """About the most by which a rate differs from its polynomial, if that is more than rounding."""
        last = np.abs(TO_SERIES[-2:] @ self.rates).sum(axis=0)
        return float(last[last > _ROUGH * (self.rates.max(axis=0) + 1e-3 * self.fastest)].max(initial=0))

    def _terms(self) -> tuple[NDArray, NDArray, NDArray, NDArray]:
        """The series [degree, term] of the weights; the row, the column and values[term] of each entry of Qᵀ."""
        scale = self.rates.max(axis=0)
        left, sizes, right = np.linalg.svd(self.rates / scale, full_matrices=False)
        kept = sizes > 1e-15 * sizes[0]
        moves = right[kept] * scale
        stays = [-np.bincount(self.source, row, self.size) for row in moves]
        each = np.arange(self.size)
        ends = np.append(self.target, each), np.append(self.source, each)
        return TO_SERIES @ (left * sizes)[:, kept], *ends, np.hstack([moves, stays])

    def solver(self, rewards: NDArray | None = None) -> Callable[[NDArray, float, NDArray, float], NDArray]:
        """A function of (start, the time it holds, ascending times since, accuracy) that gives [time, state].

        Given rewards[node, reward, state] of a size about 1, each row goes on with the integrals of the states and
        of the rewards, both over the last time. Where the integrator fails, there is NaN.
        """
        from scipy.sparse import csr_array

        size, extra = self.size, 0 if rewards is None else self.size + rewards.shape[1]
        if not len(self.source):  # one transition that never happens keeps the rest of this uniform
            series, rows, columns, values = (
                np.zeros((len(NODES), 1)),
                *np.zeros((2, 1), int),
                np.zeros((1, 1)),
            )
        else:
            series, rows, columns, values = self._terms()
        terms = np.arange(len(values))[:, None]
        ends = (terms * size + rows).ravel(), np.tile(columns, len(values))
        stack = csr_array((values.ravel(), ends), shape=(len(values) * size, size))
        earning = None if rewards is None else np.tensordot(TO_SERIES, rewards, 1).reshape(-1, size)
        # the sink feeds nothing, so Newton can do without it
        inner = (rows < size - 1) & (columns < size - 1)
        below = (rows - columns)[inner]

        def solve(start: NDArray, begin: float, t: NDArray, accuracy: float) -> NDArray:
            first, length = np.append(start, np.zeros(extra)), float(t[-1])
            if not length:
                return np.tile(first, (len(t), 1))

            def basis(u: float) -> NDArray:
                x = min(max(2 * (begin + u * length) / self.span - 1, -1), 1)
                return np.cos(np.arccos(x) * _DEGREES)

            def slope(u: float, y: NDArray) -> NDArray:
                progress.advance(1)
                now, p = basis(u), y[:size]
                change = (length * (now @ series)) @ (stack @ p).reshape(-1, size)
                if earning is None:
                    return change
                return np.concatenate([change, p, now @ (earning @ p).reshape(len(now), -1)])

            def entries(u: float) -> NDArray:
                return length * (basis(u) @ series) @ values[:, inner]

            jacobian = entries, below, columns[inner]
            with Progress("forward equations", "steps") as progress:
                path = _integrate(slope, jacobian, first, t / length, accuracy, self.fastest * length)
            return np.full((len(t), len(first)), np.nan) if path is None else path

        return solve


def _integrate(
    slope: Callable, jacobian: tuple, first: NDArray, u: NDArray, accuracy: float, events: float
) -> NDArray | None:
    """Integrate up to u = 1. The `jacobian` is its entries as a function of u, their diagonals and their columns."""
    from scipy.integrate import odeint, solve_ivp
    from scipy.sparse import csc_array

    (entries, below, columns), size = jacobian, len(first)
    lower, upper = int(below.max(initial=0)), int(-below.min(initial=0))
    width, tolerances = lower + upper, {"rtol": max(accuracy, 3e-14), "atol": accuracy / 100}
    u, back = np.unique(np.append(0, np.where(u * (1 + events) < 1e-15, 0, u)), return_inverse=True)
    explicit = events < min(300 + width * (30 + width / 2), _EXPLICIT)
    if explicit or width > _WIDEST_BAND:
        options: dict = {"method": "DOP853", "max_step": 1 / (8 + events / 2)}
        if not explicit:
            ends = below + columns, columns
            options = {"method": "Radau", "jac": lambda x, _: csc_array((entries(x), ends), (size, size))}
        run = solve_ivp(slope, (0, 1), first, t_eval=u, **options, **tolerances)
        return run.y.T[back[1:]] if run.success else None

    def band(x: float, _: NDArray) -> NDArray:
        found = np.zeros((width + 1, size))
        found[upper + below, columns] = entries(x)
        return found

    options = {"Dfun": band, "ml": lower, "mu": upper, "mxstep": 10**6, "hmax": 1 / 16, "tcrit": [1.0]}
    with _LSODA:
        path, report = odeint(slope, first, u, full_output=True, tfirst=True, **options, **tolerances)
    return path[back[1:]] if report["message"] == "Integration successful." else None
