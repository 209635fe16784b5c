"""The frequencies at which rules with general clocks can oscillate, which tell a Fourier series how far to look.

A cycle of durations whose variances are at least D times their means damps a frequency ω at the rate Dω²/2. That
bound is slow to fall. It ends once it leaves only periods longer than any cycle, or once all the cycles that the rules
really have are damped.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from transient.engines.rules.regenerations import leaving_rates
from transient.laws import Erlang
from transient.model.chain import Chain
from transient.model.rules import Rules
from transient.numerics.bandwidth import cycle_bandwidth

_STAGES = 3  # the fewest with which a single clock oscillates
_MOST_STATES = 150  # whose eigenvalues cost less than the nodes that they save
_FADED = 35  # e-foldings: 25 make a mode invisible, and the rest allow for the stand-in laws


class Rhythms:
    """The cycles of rules whose levels repeat, or end, at `edge`."""

    def __init__(self, rules: Rules, edge: int) -> None:
        self._rules, self._levels, self._width = rules, edge + 2, len(rules.phases)
        self._leaving = leaving_rates(rules, edge + 1)

    def bandwidth(self, t: NDArray, start: NDArray) -> NDArray:
        """That of a chain through the lower states, and at first that of the laws' stages, which keep better time."""
        rules, levels, width = self._rules, self._levels, self._width
        rate = float(self._leaving.max()) + max(1 / law.mean for law in rules.laws) or 1e-300
        bound = cycle_bandwidth(t, max(levels, len(start)) * width, rate)
        regular = [law for law in rules.laws if not law._has_atoms and 0 < law.variance < law.mean**2]
        if not regular or not rules.cyclic:
            return bound
        stages = levels * width * (1 + sum(law.mean**2 / law.variance for law in regular) / len(rules.laws))
        free = self._leaving[:, rules.running < 0]
        longest = (
            levels * sum(rules.laws[i].mean for i in rules.running if i >= 0) + (1 / free[free > 0]).sum()
        )
        pace = max(rate, *(law.mean / law.variance for law in regular))
        ringing = (np.sqrt(50 * pace / t) > math.pi / longest) & (t < _FADED / (self._damping or 1e-300))
        return np.maximum(bound, cycle_bandwidth(t, stages, pace) * ringing)

    @cached_property
    def _damping(self) -> float:
        """The least rate at which an oscillation fades, among the lower states or the phases far up; 0 if unknown.

        Each law is replaced by a few stages. Less variance than theirs lowers the damping at most in proportion.
        """
        rules, levels = self._rules, self._levels
        if (
            levels * self._width * _STAGES > _MOST_STATES
            or max(law.variance for law in rules.laws) == math.inf
        ):
            return 0.0
        clocks = tuple(replace(clock, law=Erlang(_STAGES, clock.law.mean)) for clock in rules.clocks)
        chain = Chain(replace(rules, clocks=clocks))
        lower = chain.transitions(levels := min(levels, (rules.capacity or levels) + 1))
        parts = [(*lower._replace(to_level=lower.to_level.clip(0, levels - 1)).ends(chain.width), lower.rate)]
        if rules.capacity is None:
            parts.append(((jumps := chain.repeating[0]).state, jumps.to_state, jumps.rate))
        least = math.inf
        for (source, target, rate), size in zip(parts, (levels * chain.width, chain.width), strict=False):
            rates = np.bincount(source * size + target, rate, size**2).reshape(size, size)
            modes = np.linalg.eigvals(rates - np.diag(rates.sum(axis=1)))
            least = np.abs(modes.real[modes.imag > -0.1 * modes.real + 1e-12 * rates.max()]).min(
                initial=least
            )
        return min(float(least), 1e300) * min(
            1, *(_STAGES * law.variance / law.mean**2 for law in rules.laws)
        )
