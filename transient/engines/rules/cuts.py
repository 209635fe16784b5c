"""Rules solved on as many levels as it takes: those that never repeat, or whose repeating part is costly.

The process is stopped at a level. If T is the time at which that happens, no transform at a node with Re s ≥ σ changes
by more than E[e^{-σT}]/σ. The level is raised until that is far below one rounding, which `error` already holds.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transient.engines.rules.chains import Solver
from transient.engines.rules.clocks import ClockSolver, drift
from transient.engines.rules.regenerations import TooLargeError
from transient.engines.rules.renewal import TooWideError
from transient.model.base import Equilibrium, Model
from transient.model.limits import MOST_STATES
from transient.model.reach import reachable
from transient.model.rules import Rules
from transient.model.stability import UnstableError
from transient.model.table import FAR
from transient.model.transitions import Listing
from transient.numerics.series import padded

_UNSEEN = 1e-18  # the chance of being stopped, or of the highest levels in a steady state
_UNSEEN_LONG_TAIL = 1e-13  # the latter on many levels with a general law, whose transform is no better
_KEPT_LEVELS = 60  # a cut up to here is small, and serves again at earlier times


class _TooHighError(Exception):
    """A cut this high saves nothing."""


@dataclass(frozen=True, eq=False)
class CutSolver(Solver):
    solver_of: Callable[[Rules], Model]

    _lower_levels = math.inf  # of a solver without a cut, if there is one

    @cached_property
    def _solvers(self) -> dict[tuple[int, bool], Model]:
        return {}

    @cached_property
    def _too_low(self) -> dict[tuple[complex, int], int]:
        """For a node and a start, the highest cut that was seen not to suffice."""
        return {}

    def _cuts(self, least: int, *, reflecting: bool = False) -> Iterator[tuple[int, Model]]:
        """The rules up to ever higher levels, from above `least` on."""
        level, most = 24, MOST_STATES // len(self.rules.phases)
        while level < most:
            if 2 * (level := min(level + level // 3, most)) > self._lower_levels:
                raise _TooHighError
            if level > least + 8:
                if (level, reflecting) not in self._solvers:
                    cut = replace(self.rules.until(level, rising=True), reflecting=reflecting)
                    self._solvers[level, reflecting] = self.solver_of(cut)
                yield level, self._solvers[level, reflecting]
                if level > _KEPT_LEVELS:  # it did not suffice, and may be large
                    self._solvers.pop((level, reflecting), None)
        raise ValueError(
            f"these rules need more than the limit of {MOST_STATES:,} levels times phases here; lower t or initial, "
            "or give repeats_from if they repeat"
        )

    def _solver_at(self, s: NDArray, start: NDArray) -> Model:
        """The solver on enough levels for these nodes. Left of the axis no bound holds, so it takes twice as many."""
        least = np.array([np.where(s.real > 0, s.real, np.abs(s) / 8).min(initial=1e100) + 0j])
        key = least.item(), hash(start.tobytes())
        for level, solver in self._cuts(max(len(start), self._too_low.get(key, 0) - 8)):
            if abs(least[0] * solver._transform(least, start, level)[level].sum()) < _UNSEEN:
                break
            self._too_low[key] = level
        return solver if (s.real > 0).all() else next(self._cuts(2 * level))[1]

    def _transform(self, s: NDArray, start: NDArray, n_max: int) -> NDArray:
        return self._solver_at(s, start)._transform(s, start, n_max)

    def _pgf(self, s: NDArray, start: NDArray, z: NDArray) -> NDArray:
        if (np.abs(z) > 1 + 1e-12).any():
            raise ValueError("z must lie in the unit disc for rules that never repeat; take |z| <= 1")
        return self._solver_at(s, start)._pgf(s, start, z)

    def _moments(self, s: NDArray, start: NDArray) -> NDArray:
        return self._solver_at(s, start)._moments(s, start)

    def _roots(self, s: NDArray) -> NDArray:
        raise ValueError(
            "Rouché roots belong to levels that repeat by short jumps one way, and these rules have none"
        )

    def _bandwidth(self, t: NDArray, start: NDArray) -> NDArray:
        return self._solver_at(np.array([10 / t.max()]), start)._bandwidth(t, start)

    def _equilibrium(self, n_max: int) -> Equilibrium:
        # A chain keeps the digits of every level asked for. A general law has none so far out, and each is costly.
        for level, solver in self._cuts(0 if self.rules.general_law else min(n_max, 2000), reflecting=True):
            joint, mean, variance = solver._equilibrium(level)
            unseen = _UNSEEN_LONG_TAIL if self.rules.general_law and level > 200 else _UNSEEN
            if joint[level - level // 8 :].sum() < unseen:
                break
        return padded(joint, n_max + 1), mean, variance

    @cached_property
    def _long_run(self) -> tuple[float, bool]:
        rules = self.rules
        far = (
            Listing(
                replace(rules, repeats_from=rules.repeats_from or FAR, verify=None), events, loops=loops
            ).repeating
            for events, loops in ((rules.moves, False), (rules.rings, True))
        )
        return drift(
            rules,
            next(far),
            next(far),
            reachable(rules, np.eye(1, len(rules.phases)), rules.repeats_from or 60)[-1],
        )

    @property
    def load(self) -> float:
        return self._long_run[0]

    @property
    def _obstacle(self) -> type[UnstableError] | None:
        return UnstableError if self._long_run[1] else None

    _node_seconds = 1e-4


@dataclass(frozen=True, eq=False)
class CutWhileLow(CutSolver):
    """Rules that repeat or end, but on so many levels that are solved one by one that a cut often takes fewer."""

    uncut: ClockSolver

    def __post_init__(self) -> None:
        vars(self)["_lower_levels"] = self.uncut.lower_levels

    def _quicker(self, member: str, *arguments: Any) -> Any:
        try:
            return getattr(super(), member)(*arguments)
        except _TooHighError:
            try:
                return getattr(self.uncut, member)(*arguments)
            except (TooLargeError, TooWideError):
                if self.rules.capacity is not None:
                    raise
        vars(self)["_lower_levels"] = math.inf
        return getattr(super(), member)(*arguments)

    def _transform(self, s: NDArray, start: NDArray, n_max: int) -> NDArray:
        return self._quicker("_transform", s, start, n_max)

    def _pgf(self, s: NDArray, start: NDArray, z: NDArray) -> NDArray:
        outside = (np.abs(z) > 1 + 1e-12).any()
        return self.uncut._pgf(s, start, z) if outside else self._quicker("_pgf", s, start, z)

    def _moments(self, s: NDArray, start: NDArray) -> NDArray:
        return self._quicker("_moments", s, start)

    def _equilibrium(self, n_max: int) -> Equilibrium:
        return self._quicker("_equilibrium", n_max)

    def _roots(self, s: NDArray) -> NDArray:
        return self.uncut._roots(s)

    def _bandwidth(self, t: NDArray, start: NDArray) -> NDArray:
        return self.uncut._bandwidth(t, start)

    @property
    def load(self) -> float:
        return self.uncut.load

    @property
    def _obstacle(self) -> type[UnstableError] | None:
        return self.uncut._obstacle
