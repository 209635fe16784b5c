"""Rules with general clocks whose levels repeat or end, as a model: how many terms `renewal` takes, and the load."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from transient.engines.rules.chains import ChainSolver, Solver, block_size
from transient.engines.rules.long_run import closed_classes
from transient.engines.rules.regenerations import TooLargeError, damped_terms, paces
from transient.engines.rules.renewal import Renewal, Solved, TooWideError
from transient.engines.rules.rhythms import Rhythms
from transient.engines.rules.tail import MOST_BLOCK
from transient.model.base import Equilibrium
from transient.model.reach import links, reachable
from transient.model.rules import Rules
from transient.model.stability import LOAD_ROUNDING, ManyLimitsError, UnstableError
from transient.model.transitions import Transitions

# the system, its solution, and which of the nodes these are
Use = Callable[[Renewal, Solved, NDArray], NDArray]

_FEW_TERMS = 512  # a longer series is cut, for as long as doubling it changes nothing
_FEWEST_TERMS = 64  # a shorter one saves less than listing it anew costs
_MOST_TERMS, _MOST_TERMS_LEFT = 2**18, 2**10
_ROOM = 2**21  # numbers held at once
_SMALL_BLOCK = 128  # up to here, the chain of stages gives a steady state whose small terms keep their digits


class ClockSolver(Solver):
    @cached_property
    def _systems(self) -> dict[tuple, Renewal]:
        return {}

    @cached_property
    def _high_phases(self) -> dict[bytes, NDArray]:
        return {}

    @cached_property
    def _stages(self) -> ChainSolver:
        return ChainSolver(self.rules)

    @cached_property
    def _edge(self) -> int:
        """The first repeating level, or the capacity."""
        return int(self.rules.repeats_from or 0) if self.rules.capacity is None else self.rules.capacity

    @cached_property
    def _empty(self) -> NDArray:
        return np.eye(1, len(self.rules.phases))

    def _system(self, start: NDArray, terms: int, *, pruned: bool) -> Renewal:
        high, levels = None, max(self._edge + 1, len(start))
        if self.rules.capacity is None:
            key = (start[: self._edge] != 0).tobytes() + start[self._edge :].any(axis=0).tobytes()
            if key not in self._high_phases:
                self._high_phases[key] = np.flatnonzero(reachable(self.rules, start, self._edge)[-1])
            if len(self._high_phases[key]):
                high, levels = self._high_phases[key], self._edge
        name = levels, None if high is None else high.tobytes(), terms, pruned
        if name not in self._systems:
            self._systems[name] = Renewal(self.rules, levels, high, terms, pruned=pruned)
        return self._systems[name]

    @cached_property
    def _paces(self) -> list[float]:
        return paces(self.rules, self._edge + 1)

    @cached_property
    def _reach(self) -> float:
        """The terms of the longest series."""
        return max(law._reach(pace) for law, pace in zip(self.rules.laws, self._paces, strict=True)) + 1

    @cached_property
    def lower_levels(self) -> float:
        """How many levels are solved one by one; infinite if the level moves too far between two starts of a clock."""
        if self.rules.capacity is not None:
            return self._edge + 1
        # Rules that stop after a fall never leave level 0, so the start is wherever they would lead otherwise.
        start = reachable(replace(self.rules, free=(-1, self.rules.free[1])), self._empty, self._edge)
        try:
            return self._system(start, _FEW_TERMS, pruned=True).levels
        except (TooWideError, TooLargeError):
            return math.inf

    @property
    def two_way(self) -> bool:
        """Whether the repeating levels both rise and fall while a clock runs. A longer series may then be too wide."""
        if self.rules.capacity is not None:
            return False
        moves = self.rules.listed_moves.repeating[0]
        jumps = moves.to_level[self.rules.keeps_clock(moves)]
        return bool(jumps.min(initial=0) < 0 < jumps.max(initial=0))

    def _solve(self, s: NDArray, start: NDArray, held: int, use: Use, least: int = 0) -> NDArray:
        """What `use` makes of the solutions, which takes `held` numbers a node, with series of enough terms."""

        def compute(nodes: NDArray, terms: int, pruned: bool) -> NDArray:
            system = self._system(start, terms, pruned=pruned).prepared()
            parts = np.array_split(nodes, min(len(nodes) * (system.numbers + held) // _ROOM + 1, len(nodes)))
            with np.errstate(all="ignore"):
                return np.concatenate(
                    [use(system, system.solve(s[part], start), part) for part in parts], axis=-1
                )

        needed = np.fmin(np.where(s.real < 0, np.inf, self._reach), damped_terms(s, max(self._paces)))
        out = None
        for left, nodes in enumerate((np.flatnonzero(s.real >= 0), np.flatnonzero(s.real < 0))):
            terms = 32 if left else max(_FEW_TERMS, 1 << least.bit_length())
            if len(nodes):
                while terms >= 2 * max(needed[nodes].max(), _FEWEST_TERMS) and not left:
                    terms //= 2
                found = compute(nodes, terms, not left)
                out = np.empty((*found.shape[:-1], len(s)), complex) if out is None else out
                out[..., nodes] = found
            while len(nodes := nodes[needed[nodes] > terms]):
                if (terms := 2 * terms) > (_MOST_TERMS_LEFT if left else _MOST_TERMS):
                    if not left:
                        raise TooLargeError
                    out[..., nodes] = np.nan  # type: ignore[index]
                    break
                assert out is not None
                before, out[..., nodes] = out[..., nodes], (found := compute(nodes, terms, not left))
                scale = np.maximum(np.abs(found), 1 / np.abs(s[nodes]) if s.any() else 1e3)
                nodes = nodes[(np.abs(found - before) > 1e-13 * scale).reshape(-1, len(nodes)).any(axis=0)]
        assert out is not None
        return out

    def _split(
        self, s: NDArray, own: Callable[[NDArray], NDArray], staged: Callable[[NDArray], NDArray]
    ) -> NDArray:
        """Left of the imaginary axis the series may diverge, and the chain of stages serves if there is one."""
        left = (s.real < 0) & (block_size(self.rules) <= MOST_BLOCK)
        if left.all() or not left.any():
            return (staged if left.any() else own)(np.arange(len(s)))
        values = np.concatenate([own(np.flatnonzero(~left)), staged(np.flatnonzero(left))], axis=-1)
        return values[..., np.argsort(np.argsort(left, kind="stable"))]

    def _transform(self, s: NDArray, start: NDArray, n_max: int) -> NDArray:
        if not len(s):
            return np.zeros((n_max + 1, start.shape[1], 0), complex)
        held = 3 * max(n_max, len(start)) * start.shape[1]
        return self._split(
            s,
            lambda i: self._solve(
                s[i], start, held, lambda system, solved, _: system.levels_of(solved, n_max)
            ),
            lambda i: self._stages._transform(s[i], start, n_max),
        )

    def _pgf(self, s: NDArray, start: NDArray, z: NDArray) -> NDArray:
        if not len(s):
            return np.zeros((start.shape[1], 0), complex)
        if (np.abs(z) > 1 + 1e-12).any():
            if block_size(self.rules) > MOST_BLOCK:
                raise ValueError("z must lie in the unit disc for these clocks; take |z| <= 1")
            return self._stages._pgf(s, start, z)
        return self._split(
            s,
            lambda i: self._solve(
                s[i], start, 3 * start.size, lambda system, solved, j: system.pgf_of(solved, z[i][j])
            ),
            lambda i: self._stages._pgf(s[i], start, z[i]),
        )

    def _moments(self, s: NDArray, start: NDArray) -> NDArray:
        return self._solve(s, start, 3 * start.size, lambda system, solved, _: system.moments_of(solved))

    def _roots(self, s: NDArray) -> NDArray:
        nodes = np.append(np.where(s == 0, 1e-30 * max(self._paces), s), 1.0)  # the last fixes their number
        system = self._system(
            self._empty, int(min(self._reach + 8, _MOST_TERMS_LEFT)), pruned=False
        ).prepared()
        if (s.real < 0).any() or self._reach > _MOST_TERMS_LEFT:
            return self._solve(nodes, self._empty, 0, lambda system, solved, _: system.roots_of(solved))[
                :, :-1
            ]
        with np.errstate(all="ignore"):
            return system.roots_of(system.solve(nodes, self._empty))[:, :-1]

    def _equilibrium(self, n_max: int) -> Equilibrium:
        if block_size(self.rules) <= _SMALL_BLOCK:
            return self._stages._equilibrium(n_max)
        finite = self._finite_moments

        def use(system: Renewal, solved: Solved, _: NDArray) -> NDArray:
            return np.concatenate(
                [system.levels_of(solved, n_max).reshape(-1, 1), system.moments_of(solved)[:finite]]
            )

        # A level that a long duration climbs to takes as many terms.
        moves = self.rules.listed_moves.below(self._edge + 1)
        climbs = ((moves.to_level > moves.level) & (self.rules.running[moves.state] >= 0)).any()
        least = 2 * n_max if climbs and self._reach > _FEW_TERMS else 0
        found = self._solve(np.zeros(1, complex), self._empty, 0, use, least)[:, 0].real
        count = (n_max + 1) * len(self.rules.phases)
        mean, second = np.append(found[count:], [math.inf] * 2)[:2].tolist()
        return (
            found[:count].reshape(n_max + 1, -1),
            mean,
            second + mean - mean**2 if finite == 2 else math.inf,
        )

    @property
    def _most_steady_levels(self) -> int:
        return 2**11 if self._reach > 2**13 else super()._most_steady_levels

    @cached_property
    def _finite_moments(self) -> int:
        """How many of the first two steady moments are finite. A clock under which the level only climbs takes one."""
        rules, finite = self.rules, 2
        if rules.capacity is None:
            jumps, fixed = rules.listed_moves.repeating
            high = reachable(rules, self._empty, self._edge)[-1]
            for i, law in enumerate(rules.laws):
                own = jumps.where((rules.running[jumps.state] == i) & high[jumps.state])
                lasting = (rules.running[own.to_state] == i).all() and not (
                    rules.running[fixed.state] == i
                ).any()
                if lasting and own.to_level.any() and (own.to_level >= 0).all():
                    finite = min(finite, sum(law._moment(k) < math.inf for k in (2, 3)))
        return finite

    @cached_property
    def _long_run(self) -> tuple[float, type[UnstableError] | None]:
        rules, width = self.rules, len(self.rules.phases)
        reached = reachable(rules, self._empty, self._edge)
        load, unstable = 0.0, False
        if rules.capacity is None:
            load, unstable = drift(
                rules, rules.listed_moves.repeating, rules.listed_rings.repeating, reached[-1]
            )
        if any(
            law.mean == math.inf and reached[:, rules.running == i].any() for i, law in enumerate(rules.laws)
        ):
            unstable = True
        classes = sum(
            reached.flat[states[0]]
            for states in closed_classes((self._edge + 1) * width, *links(rules, self._edge))
        )
        return load, UnstableError if unstable else ManyLimitsError if classes > 1 else None

    @property
    def load(self) -> float:
        return self._long_run[0]

    @property
    def _obstacle(self) -> type[UnstableError] | None:
        return self._long_run[1]

    @property
    def _node_seconds(self) -> float:
        return 1e-8 * min(self._reach, 1e4) * (self._edge + 30) * len(self.rules.phases) ** 2

    @cached_property
    def _rhythms(self) -> Rhythms:
        return Rhythms(self.rules, self._edge)

    def _bandwidth(self, t: NDArray, start: NDArray) -> NDArray:
        return self._rhythms.bandwidth(t, start)


def drift(
    rules: Rules,
    moves: tuple[Transitions, Transitions],
    rings: tuple[Transitions, Transitions],
    high: NDArray,
) -> tuple[float, bool]:
    """The load far up, where these are the jumps and fixed targets, and whether it leaves no steady state.

    The phases there make a model of their own. Each closed class of it that the phases `high` include has a mean
    rate of climbing and one of falling, and comes back down if their ratio is below one or it has a fixed target.
    """

    def events(listed: Transitions) -> Callable:
        rows = list(zip(listed.state.tolist(), listed.to_state.tolist(), listed.rate.tolist(), strict=True))
        return lambda _, phase: [
            (0, rules.phases[j], rate) for i, j, rate in rows if rules.phases[i] == phase
        ]

    # A ring to a fixed level counts as one that stays, so that the chances still sum to one.
    (jumps, fixed), all_rings = moves, Transitions._make(map(np.concatenate, zip(*rings, strict=True)))
    clocks = tuple(replace(clock, rings=events(all_rings)) for clock in rules.clocks)
    flat = Rules(rules.phases, events(jumps), None, clocks, capacity=0)
    loads = []
    for states in closed_classes(len(high), *links(flat, 0)):
        if high[states].any():
            start = np.eye(len(high))[states[:1]]
            if any(rules.laws[i].mean == math.inf for i in rules.running[states] if i >= 0):
                loads.append((math.inf, False))
                continue
            time, rung = np.eye(len(high))[states[0]], np.zeros(len(high))
            if clocks:
                both = ClockSolver(flat)._solve(
                    np.zeros(1, complex),
                    start,
                    0,
                    lambda system, solved, _: np.array(
                        [system.levels_of(solved, 0), system.rings_of(solved)]
                    ),
                )
                time, rung = both[:, 0, :, 0].real
            else:
                time = (
                    ChainSolver(flat)
                    ._transform(np.array([1e-60 * jumps.rate.min(initial=1) + 0j]), start, 0)[0, :, 0]
                    .real
                )
            flow = np.r_[
                time[jumps.state] * jumps.rate * jumps.to_level,
                rung[rings[0].state] * rings[0].rate * rings[0].to_level,
            ]
            up, down = float(flow[flow > 0].sum()), float(-flow[flow < 0].sum())
            load = up / down if down else math.inf if up else 0.0
            cleared = np.isin(np.r_[fixed.state, rings[1].state], states).any()
            loads.append((1.0 if abs(load - 1) <= LOAD_ROUNDING else load, bool(cleared)))
    binding = [load for load, cleared in loads if not cleared]
    return max(binding or [load for load, _ in loads], default=0.0), max(binding, default=0) >= 1
