"""Phase-type laws: the time until a Markov chain with initial law α and generator T leaves its phases.

With exit rates t = -T·1 and the resolvent R(x) = (xI - T)^{-1},

    d(x) = α R(x) t,      (1 - d(x))/x = α R(x) 1,      a_k(s) = α (λR)^k R t  with R = R(s + λ).

These are rational, so they hold in the whole plane. They are written with the four operations alone, and so
also serve object arrays of mpmath numbers, on a copy of the law made by `transient.numerics.arithmetic.exactly`.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transient.laws.base import Law
from transient.laws.convert import as_law
from transient.laws.empirical import Empirical
from transient.numerics import arguments
from transient.numerics.arithmetic import solve
from transient.numerics.bandwidth import renewal_bandwidth
from transient.numerics.counts import MOST_COUNTS
from transient.numerics.densities.absorption import Absorption

MOST_FITTED_PHASES = 30

# A row of the generator that sums to less than this fraction of its diagonal sums to zero but for rounding.
_ROUNDING = 1e-14


def _reachable(start: NDArray, moves: NDArray) -> NDArray:
    """Which phases the boolean matrix `moves` leads to from those marked in `start`."""
    while True:
        grown = start | (start @ moves)
        if (grown == start).all():
            return start
        start = grown


@dataclass(frozen=True)
class PhaseType(Law):
    """The time until a Markov chain leaves a set of phases.

    Parameters
    ----------
    initial : sequence of float
        The chance of starting in each phase. They sum to 1.
    generator : square matrix
        The rates of moves between phases, with minus the total rate out of each phase on the diagonal.
        What a row lacks to sum to 0 is the rate at which the duration ends from that phase.

    Attributes
    ----------
    gap : float or None
        For a law that `fit` made, the largest difference between its distribution function and the one it stands for.

    Examples
    --------
    >>> PhaseType(initial=[1, 0], generator=[[-2, 1], [0, -4]]).mean
    0.625
    """

    initial: Any
    generator: Any
    gap: float | None = field(default=None, init=False, compare=False)

    _extends_left = True

    def __post_init__(self) -> None:
        initial = arguments.typed_probabilities("initial", self.initial)
        rates = arguments.real_array("generator", self.generator)
        m = len(initial)
        if rates.shape != (m, m):
            raise ValueError(f"generator must be {m} by {m}, to match initial, but has shape {rates.shape}")
        leaving, exits = -rates.diagonal(), -rates.sum(axis=1)
        if (leaving <= 0).any() or (rates + np.diag(leaving) < 0).any():
            raise ValueError(
                "generator must be negative on its diagonal and 0 or more elsewhere; "
                "leave out the absorbing state"
            )
        if (exits < -_ROUNDING * leaving).any():
            row = (exits / leaving).argmin()
            raise ValueError(f"generator's rows must sum to 0 or less, but row {row} sums to {-exits[row]:g}")
        ends = _reachable(exits > _ROUNDING * leaving, rates.T > 0)
        if not ends.all():
            raise ValueError(
                f"generator never lets the duration end from phase {ends.argmin()}; "
                "every phase must lead to one whose row sums to less than 0"
            )
        object.__setattr__(self, "initial", initial)
        object.__setattr__(self, "generator", tuple(map(tuple, rates.tolist())))

    @classmethod
    def fit(cls, law_or_samples: Any, phases: int) -> "PhaseType":
        """Approximate a law, or measured durations, by a chain of phases with the same mean.

        The distribution function, the tail and the second moment are all kept close. The same input gives the same
        law, and more phases never give a larger `gap`.

        Parameters
        ----------
        law_or_samples : law or sequence of float
            Any law that a queue takes, with a finite mean, or the samples of an `Empirical` one.
        phases : int
            From 1 to 30. Those that would not help are never entered, and cost a queue nothing.

        Returns
        -------
        PhaseType
            Its `gap` is the largest difference between the two distribution functions. Each phase leads to the
            next, except that a phase-type law with no more than `phases` phases is kept as it is.

        Examples
        --------
        >>> from scipy import stats
        >>> law = PhaseType.fit(stats.lognorm(0.8), phases=8)
        >>> round(law.mean, 6), law.gap < 0.001
        (1.377128, True)
        """
        from transient.numerics.densities.acyclic import fit_chain

        phases = arguments.whole("phases", phases, least=1, most=MOST_FITTED_PHASES)
        measured = isinstance(law_or_samples, Iterable) or hasattr(law_or_samples, "__array__")
        try:
            law = Empirical(law_or_samples) if measured else as_law("law_or_samples", law_or_samples)
        except TypeError as fault:  # `fit` has no unit of its own to pass.
            raise TypeError(
                str(fault).replace("pass unit=", "fit Empirical(samples, unit=...) with ")
            ) from None
        if not 1e-100 < (mean := law.mean) < 1e100:
            cure = "cut off its tail" if mean == math.inf else "change the unit of time"
            raise ValueError(f"law_or_samples has the mean {mean:g}, which a fit cannot keep; {cure}")
        if 0 < law._order <= phases and law._phase_type:
            (initial, generator), gap = law._phase_type, 0.0
        else:
            chain, gap = fit_chain(lambda y: law._survival(y * mean), 1 + law.variance / mean**2, phases)
            initial, generator = chain.initial, chain.generator / mean
        spare = phases - len(initial)
        generator = np.pad(generator, (spare, 0))
        for i in range(spare):
            generator[i, i : i + 2] = generator[spare, spare], -generator[spare, spare]
        fitted = cls(np.pad(initial, (spare, 0)), generator)
        object.__setattr__(fitted, "gap", gap)
        return fitted

    def __repr__(self) -> str:
        if len(self.initial) > 4 or self.gap is not None:
            size = f"{len(self.initial)} phase{'s' * (len(self.initial) > 1)}"
            gap = "" if self.gap is None else f", gap {float(self.gap):.2g}"
            return f"PhaseType(<{size}, mean {float(self.mean):.6g}{gap}>)"
        return f"PhaseType(initial={self.initial}, generator={self.generator})"

    @cached_property
    def _phase_type(self) -> tuple[NDArray, NDArray]:
        initial, generator = np.array(self.initial), np.array(self.generator)
        used = _reachable(initial > 0, generator > 0)
        initial, generator = initial[used] / initial.sum(), generator[np.ix_(used, used)]
        initial.flags.writeable = generator.flags.writeable = False
        return initial, generator

    @cached_property
    def _exits(self) -> NDArray:
        generator = self._phase_type[1]
        if generator.dtype == object:
            return -generator.sum(axis=1)
        return np.array([-math.fsum(row) for row in generator])

    @cached_property
    def _triangular(self) -> bool:
        return not np.tril(self._phase_type[1] != 0, -1).any()

    def _resolvent(self, x: NDArray) -> NDArray:
        """[node, m, m]: R(x)."""
        generator = self._phase_type[1]
        identity = np.eye(len(generator), dtype=int)
        return solve(x[:, None, None] * identity - generator, identity)

    def _in_parts(self, work: Callable[[NDArray], NDArray], x: NDArray) -> NDArray:
        """Run `work` on so few nodes at a time that their resolvents take little memory."""
        step = max(1, 2**20 // self._phase_type[1].size)
        if len(x) <= step:
            return work(x)
        return np.concatenate([work(x[i : i + step]) for i in range(0, len(x), step)], axis=-1)

    def _rows(self, x: NDArray, count: int) -> NDArray:
        """[count, m, node]: α R(x)^k for k = 1..count."""
        initial, generator = self._phase_type
        if not self._triangular:

            def work(part: NDArray) -> NDArray:
                resolvent = self._resolvent(part)
                rows = [initial[None] @ resolvent]
                while len(rows) < count:
                    rows.append(rows[-1] @ resolvent)
                return np.concatenate(rows, axis=1).transpose(1, 2, 0)

            return self._in_parts(work, x)
        stay = 1 / (x - generator.diagonal()[:, None])
        out = np.empty((count, *stay.shape), stay.dtype)
        source = initial[:, None]
        for row in out:
            row[0] = source[0] * stay[0]
            for j in range(1, len(row)):
                row[j] = (source[j] + generator[:j, j] @ row[:j]) * stay[j]
            source = row
        return out

    def _moment(self, k: int) -> float:
        total = self._rows(np.zeros(1, self._exits.dtype), k)[-1].sum(axis=0).tolist()[0]
        return math.factorial(k) * total

    def _transform(self, x: NDArray) -> NDArray:
        return self._exits @ self._rows(x, 1)[0]

    def _survival_transform(self, x: NDArray) -> NDArray:
        return self._rows(x, 1)[0].sum(axis=0)

    def _survival_and_slope(self, x: NDArray) -> tuple[NDArray, NDArray]:
        once, twice = self._rows(x, 2)
        return once.sum(axis=0), -self._exits @ twice

    def _derivative(self, x: NDArray, order: int) -> NDArray:
        return (self._exits * ((-1) ** order * order)) @ self._rows(x, order + 1)[-1]

    def _counts(self, s: NDArray, rate: float, count: int) -> NDArray:
        def work(part: NDArray) -> NDArray:
            # With P = λR and k = iB + j, a_k = (α P^{iB}) (P^j R t): about √count vectors on each side.
            resolvent = self._resolvent(part + rate)
            step, right = resolvent * rate, resolvent @ self._exits[:, None]
            while right.shape[2] ** 2 < count:
                right, step = np.concatenate([right, step @ right], axis=2), step @ step
            blocks = max(1, -(-count // right.shape[2]))
            left = np.broadcast_to(self._phase_type[0], (len(part), 1, len(self._exits)))
            while left.shape[1] < blocks:
                left = np.concatenate([left, left[:, : blocks - left.shape[1]] @ step], axis=1)
                step = step @ step
            return (left @ right).reshape(len(part), blocks * right.shape[2])[:, :count].T

        return np.ascontiguousarray(self._in_parts(work, s))

    def _reach(self, rate: float) -> float:
        # P(k or more events) = α P^k 1 with P = λR(λ). Find the last k where it matters, bit by bit.
        row, generator = (part.astype(float) for part in self._phase_type)
        steps = [float(rate) * np.linalg.inv(float(rate) * np.eye(len(row)) - generator)]
        while (row @ steps[-1]).sum() > 5e-18:
            if 2 ** len(steps) > MOST_COUNTS:
                return math.inf
            steps.append(steps[-1] @ steps[-1])
        last = 0
        for bit in reversed(range(len(steps))):
            if (further := row @ steps[bit]).sum() > 5e-18:
                row, last = further, last + 2**bit
        return last + 1

    def _bandwidth(self, t: NDArray) -> NDArray:
        if not (self._phase_type[1] > 0).any():
            return np.zeros(np.shape(t))
        return renewal_bandwidth(t, self._order, self._fastest)

    def _sample(self, rng: "np.random.Generator", size: Any) -> NDArray:
        initial, generator = self._phase_type
        leaving = -generator.diagonal()
        thresholds = (generator + np.diag(leaving)).cumsum(axis=1) / leaving[:, None]
        total = np.zeros(size)
        running, phase = np.arange(total.size), rng.choice(len(initial), total.size, p=initial)
        while running.size:
            total.flat[running] += rng.exponential(1 / leaving[phase])
            phase = (rng.random((running.size, 1)) >= thresholds[phase]).sum(axis=1)
            running, phase = running[phase < len(initial)], phase[phase < len(initial)]
        return total

    @cached_property
    def _absorption(self) -> Absorption:
        return Absorption(*self._phase_type)

    def _survival(self, y: NDArray) -> NDArray:
        return self._absorption.survival(y)
