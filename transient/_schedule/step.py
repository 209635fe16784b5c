"""One step of a schedule: taking over the distribution from the step before, and advancing it in time.

Distributions here are over the states of a `Chain`, so that a service or an interarrival time that is under
way keeps the stage that it has reached.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from inversion._bounded import WINDOW_RATIO
from inversion._fourier import windows
from transient._chain import Chain
from transient._forward import solve_forward
from transient._limits import MOST_LEVELS, check_size
from transient._models.markov import ChainQueue
from transient._models.mmc import MMc
from transient._queue import Queue
from transient._rules import Rules
from transient._schedule.jumps import Jumps
from transient._series import padded
from transient._solve import invert_levels

SPREAD = 4  # an estimate of the error in one probability, times this, stands for that in a sum of them

_PRODUCTS = 1200  # of a vector and a band, that cost as much as one series of an inversion
_CHERNOFF = 2.0 ** np.arange(1, 9)
_LARGEST_BLOCK = 48  # beyond this many states in a block, integrating is faster than the general solver


@dataclass(frozen=True)
class _Staged(ChainQueue):
    """A queue with each stage of its phase-type law as a phase."""

    queue: Queue

    @property
    def load(self) -> float:
        return self.queue.load

    @property
    def _rules(self) -> Rules:
        return self.queue._rules

    @cached_property
    def _chain(self) -> Chain:
        return Chain(self._rules)

    @property
    def _stable(self) -> bool:
        return False  # no steady state by stages is on offer


class Run(NamedTuple):
    """What a step gives, over time."""

    states: NDArray  # [time, level, state]
    error: NDArray  # in one probability
    spread: NDArray  # in a sum of them, which is what a later step can gather into one
    method: str
    escaped: NDArray


class Step:
    """A queue, as `model` with a phase for every state of its chain."""

    def __init__(self, queue: Queue) -> None:
        self.chain = Chain(queue._rules)
        self.model = queue if self.chain.width == len(queue.phases) else _Staged(queue)

    def enter(self, states: NDArray) -> NDArray:
        """Move what lies in states that this step's rules leave at once, such as idle above a threshold."""
        rules, chain = self.chain.rules, self.chain
        if rules.resolve is None:
            return states
        joint = chain.collapse(states)
        moved = np.zeros_like(joint)
        states = states.copy()
        phase_of = np.argmax(chain.collapse(np.eye(chain.width)), axis=1)
        for n, i in np.argwhere(joint).tolist():
            level, to = rules.resolve(n, rules.phases[i])
            if (level, to) != (n, rules.phases[i]):
                moved[level, rules.phases.index(to)] += joint[n, i]
                states[n, phase_of == i] = 0
        return states + chain.expand(moved)

    def advance(self, start: NDArray, t: NDArray, n_max: int | None, method: str, tol: float) -> Run:
        """Solve up to at least level `n_max`; with None, as far as it takes to leave a tail below `tol`."""
        end = float(t.max())
        top = n_max if n_max is not None or self._unwieldy else self._reach(start, end, tol)
        if method in ("auto", "ode") and (run := self._jump(start, t, top, n_max is None, tol)):
            return run
        if method == "ode" or (method == "auto" and self._unwieldy):
            return self._integrate(start, t, tol)
        top = self._reach(start, end, tol) if top is None else top
        run = self._invert(start, t, top, n_max is None, tol, "talbot" if method == "talbot" else "euler")
        if method == "auto" and not (run.error <= max(tol, 1e-11)).all():
            with suppress(ValueError):  # past the limits of the forward equations, the miss stands
                return min(run, self._integrate(start, t, tol), key=lambda run: run.error.max())
        return run

    def _invert(self, start: NDArray, t: NDArray, top: int, whole: bool, tol: float, method: str) -> Run:
        while True:
            check_size(len(t), top + 1, self.chain.width)
            states, error = invert_levels(self.model, t, start, top, tol, method)
            beyond = np.fmax(1 - states.sum(axis=(1, 2)), 0) if whole else 0 * t
            if not (beyond > np.maximum(tol / 8, 2 * error)).any():
                return Run(states, np.maximum(error, beyond), SPREAD * error, method, 0 * t)
            top += top // 2 + 16

    def _jump(self, start: NDArray, t: NDArray, top: int | None, whole: bool, tol: float) -> Run | None:
        """Uniformise, unless that would be slower than the other routes or too coarse."""
        levels = max(len(start) + 8, top + 1) if whole and top is not None else 2 * len(start) + 64
        series = 1 + len(windows(np.sort(t[t > 0]), WINDOW_RATIO))
        most = _PRODUCTS * series * (1 if isinstance(self.model, MMc) else 5)
        while whole or levels <= 8 * (len(start) + (top or 0)) + 2048:
            check_size(len(t), levels, self.chain.width)
            generator = (
                self.model._generator(levels) if isinstance(self.model, MMc) else self.chain.generator(levels)
            )
            jumps = Jumps(generator, t)
            if jumps.products > most or jumps.error.max() > SPREAD * tol:
                break
            states = jumps.advance(padded(start.ravel(), generator.shape[0]))
            escaped = np.abs(states[:, -1])
            if escaped.max() <= tol / 4:
                error = jumps.error + escaped
                return Run(states[:, :-1].reshape(len(t), levels, -1), error, error, "ode", escaped)
            levels *= 2
        return None

    def _integrate(self, start: NDArray, t: NDArray, tol: float) -> Run:
        run = solve_forward(self.chain, start, t, tol)
        return Run(run.states, run.error, SPREAD * run.error, "ode", run.escaped)

    @property
    def _unwieldy(self) -> bool:
        if not isinstance(self.model, ChainQueue) or self.chain.rules.capacity is not None:
            return False
        return np.abs(self.chain.repeating[0].to_level).max(initial=1) * self.chain.width > _LARGEST_BLOCK

    def _reach(self, start: NDArray, t: float, tol: float) -> int:
        """A level that is very likely not passed by time t.

        For every real s, e^{st} times the chance of being above a level at an exponential time of rate s
        roughly bounds the chance of being above it at t, and the best of a few s is close. The margin
        allows for the many earlier chances of passing it.
        """
        count = 2 * len(start) + 128
        s = _CHERNOFF / max(t, 1e-200)
        while True:
            if count > 2 * MOST_LEVELS:
                raise ValueError(
                    f"a step of this schedule needs more than the limit of {MOST_LEVELS:,} levels; shorten the "
                    "overload or lower initial. In the last step that t reaches, giving n_max is enough"
                )
            check_size(1, count // 2, self.chain.width)
            with np.errstate(all="ignore"):
                p = (self.model._transform(s + 0j, np.abs(start), count).real.sum(axis=1) * s).clip(0)
            tails = np.cumsum(p[::-1], axis=0)[::-1]
            above = (tails + count * p[-8:].max(axis=0)) * np.exp(_CHERNOFF)
            whole = tails[0] > 1 - 1e-6
            enough = np.flatnonzero((above[:, whole] < tol / 1e4).any(axis=1))
            if len(enough) or not tails[0, 0] < np.abs(start).sum() - 1e-14:
                return int(enough[0]) if len(enough) else count
            count *= 2
