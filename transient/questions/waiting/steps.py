"""The wait at a station whose chain is followed through time: one with abandonment, or one whose steps change."""

import numpy as np
from numpy.typing import NDArray

from transient.engines.stepping.line import served_within
from transient.engines.stepping.march import march
from transient.engines.stepping.timeline import Timeline
from transient.numerics.series import padded

_ROOM = 2**22  # entries of the distributions that are followed at once
_RARELY = 1e-280  # a chance of being let in that keeps its digits


def through_steps(
    timeline: Timeline, start: NDArray, t: NDArray, x: NDArray, tol: float
) -> tuple[NDArray, NDArray]:
    """[time, x] and its error, for those who are let in, from start[level, state]."""
    value, error, admitted = _by(timeline, start, t, x, "auto", tol / 4)
    # Where few are let in, the quotient magnifies the errors, unless those are relative.
    poor = ~(error <= tol).all(axis=1) & (admitted < 0.5)
    if poor.any():
        smooth = any(len(step.models) > 1 for step in timeline.until(t[-1]))
        value[poor], error[poor], _ = _by(
            timeline, start, t[poor], x, "auto" if smooth else "uniformisation", 1e-12
        )
    return value, error


def _by(
    timeline: Timeline, start: NDArray, t: NDArray, x: NDArray, method: str, tol: float
) -> tuple[NDArray, NDArray, NDArray]:
    value, error, admitted = np.zeros((len(t), len(x))), np.zeros((len(t), len(x))), np.zeros(len(t))
    for k, rows, since, _, _, run in march(timeline.until(t[-1]), t, start, method, tol):
        capacity = timeline[k].chain.rules.capacity
        count = max(_ROOM // (run.states[:1].size + len(x)), 1)
        for part in (slice(low, low + count) for low in range(0, len(rows), count)):
            found, wrong = run.states[part, :capacity].clip(0), run.spread[part]
            admitted[rows[part]] = mass = found.sum(axis=(1, 2))
            if capacity is not None:
                relative = (method == "uniformisation") & (mass > _RARELY)
                wrong = 2 * np.where(relative, wrong, wrong / np.maximum(mass - wrong, 1e-300))
                # A full system first lets someone in at the level below. That is exact until anything has happened.
                if (full := mass == 0).any():
                    found = padded(found.swapaxes(0, 1), capacity).swapaxes(0, 1).copy()
                    found[full, -1] = run.states[part][full].sum(axis=1)
                    wrong[full & ((since[part] == 0) | timeline.stalled(k))] = 0
            found /= found.sum(axis=(1, 2), keepdims=True)
            found = found[:, : np.flatnonzero(found.max(axis=(0, 2)) > 1e-20).max(initial=0) + 1]
            value[rows[part]], missed = served_within(timeline, k, since[part], found, x)
            error[rows[part]] = np.minimum(wrong + missed, 1)[:, None]
    return value, error, admitted
