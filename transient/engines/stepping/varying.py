"""A step whose rates change smoothly."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from transient.engines.forward.advance import SPREAD, Run, check_reach
from transient.engines.forward.flow import NODES, Flow, interpolation
from transient.engines.forward.generator import Generator
from transient.engines.forward.integrator import estimated
from transient.engines.stepping.step import Gathered, Rewards, Step, held_back
from transient.model.base import Model
from transient.model.limits import check_busy, check_size
from transient.numerics.series import padded
from transient.results.solution import levels_needed

_MARGIN = 32  # levels above the start that are tried first
_PILOT = 1e-6  # the accuracy of a run that only finds how many levels it takes


class Varying(Step):
    """The models at the `NODES` of a `span` of time. A rate may differ from its polynomial by `misfit`."""

    def __init__(self, span: float, models: list[Model], misfit: float = 0.0) -> None:
        super().__init__(span, models[len(models) // 2])
        self.span, self._models, self._misfit = span, models, misfit

    @property
    def models(self) -> list[Model]:
        return self._models

    def remade(self, change: Callable[[Model], Model]) -> Step:
        step = Varying(self.span, list(map(change, self.models)), self._misfit).part(
            self.offset, self.duration
        )
        step.shift = self.shift
        return step

    def at(self, quantity: Callable[[Model], NDArray | float], t: NDArray) -> NDArray:
        values = np.array([quantity(model) for model in self.models])
        return np.tensordot(interpolation((self.offset + t) / self.span), values, 1)

    def flow(self, levels: int) -> Flow:
        """The equations on so many levels."""
        check_reach(self.chain, levels)
        moves = (model._chain.transitions(levels) for model in self.models)
        return Flow([Generator(one, levels, self.chain.width) for one in moves], self.span)

    def linear(self, levels: int) -> Callable[[NDArray], NDArray]:
        solve = Flow([held_back(model, levels) for model in self.models], self.span).solver()
        t = np.array([self.duration])
        return lambda x: solve(np.append(x, 0), self.offset, t, 1e-9)[0, :-1].reshape(x.shape)

    def advance(
        self, start: NDArray, t: NDArray, n_max: int | None, method: str, tol: float, swept: float = 0.0
    ) -> Iterator[tuple[str, Run]]:
        if method not in ("auto", "forward"):
            raise ValueError(
                f"method={method!r} needs rates that change in steps, and here they change smoothly; use method='auto'"
            )
        flow, values, error, _ = self._solve(start, t, tol, None)
        states = values[:, :-1].reshape(len(t), -1, self.chain.width)
        yield (
            "ode",
            Run(slice(0, len(t)), states, error, SPREAD * error, np.fmax(values[:, flow.size - 1], 0)),
        )

    def states(self, start: NDArray, t: NDArray, tol: float) -> tuple[NDArray, float]:
        ((_, run),) = self.advance(start, t, None, "auto", tol)
        return run.states, float(run.spread.max())

    def gather(self, start: NDArray, t: NDArray, tol: float, swept: float, rewards: Rewards) -> Gathered:
        flow, values, error, scale = self._solve(start, t, tol, rewards)
        size, width, sums = flow.size, self.chain.width, values[-1, flow.size :] * t[-1]
        states, time = values[:, : size - 1].reshape(len(t), -1, width), sums[: size - 1].reshape(-1, width)
        return Gathered(states, time, sums[size:] * scale, SPREAD * float(error.max()))

    def _solve(
        self, start: NDArray, t: NDArray, tol: float, rewards: Rewards | None
    ) -> tuple[Flow, NDArray, NDArray, NDArray]:
        """The equations, their solution [time, component], its error, and the units of the rewards."""
        check_busy(min(model._busy_by(float(t[-1])) for model in self.models))
        levels, ceiling = self._levels(start, t[-1], tol), self._ceiling(start)
        while True:
            check_size(len(t), levels, self.chain.width)
            flow, rates, scale = self.flow(levels), None, np.ones(0)
            if rewards is not None:
                rates = np.pad([rewards(model, levels) for model in self.models], [(0, 0), (0, 0), (0, 1)])
                scale = np.abs(rates).max(axis=(0, 2), initial=1e-300)
                rates /= scale[:, None]
            run = partial(flow.solver(rates), padded(start.ravel(), flow.size), self.offset, t)
            values, error = estimated(run, tol)
            escaped = np.abs(values[:, flow.size - 1])
            if levels >= ceiling or not escaped[-1] > max(tol / 20, error[-1] / 4):
                lost = np.abs(values[:, : flow.size].sum(axis=1) - start.sum())
                error = (error + escaped + lost + max(self._misfit, flow.misfit) * t) * (t > 0)
                return flow, values, np.nan_to_num(error, nan=np.inf), scale
            levels = int(min(levels + levels // 2, ceiling))

    def _ceiling(self, start: NDArray) -> float:
        return max(model._chain.ceiling(len(start)) for model in self.models)

    def _levels(self, start: NDArray, t: float, tol: float) -> int:
        """How many levels it takes, by rough runs."""
        ceiling, rising = (
            self._ceiling(start),
            max(model._rules.climb(len(start) - 1) for model in self.models),
        )
        if (sure := len(start) + _MARGIN + rising * t + 8 * np.sqrt(rising * t)) < 2 * len(
            start
        ) + 4 * _MARGIN:
            return int(min(sure, ceiling))
        margin, times = 2 * _MARGIN + len(start) // 2, t * NODES / NODES[-1]
        while (levels := int(min(len(start) + margin, ceiling))) < ceiling:
            flow = self.flow(levels)
            path = np.abs(flow.solver()(padded(start.ravel(), flow.size), self.offset, times, _PILOT))
            if not path[-1, -1] > _PILOT:
                used = levels_needed(path[:, :-1].reshape(len(path), levels, -1), _PILOT)
                bulk = levels_needed(path[:, :-1].reshape(len(path), levels, -1), _PILOT**0.5)
                further = (used - bulk) * np.log(tol / 1e4 / _PILOT) / np.log(_PILOT**0.5)
                return int(min(max(used + max(further, 0), len(start)) + _MARGIN // 2, ceiling))
            margin *= 3
        return levels
