"""A schedule of `MGc`, read as one arrival rate over time, since no step can hand on its services under way."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.polynomial import legendre

from transient.engines.forward.flow import NODES
from transient.engines.stepping.fitting import _NOISE
from transient.engines.stepping.timeline import Timeline
from transient.model.start import read_start
from transient.numerics.series import padded
from transient.planning.course import Course
from transient.planning.steps import Source, queue_at
from transient.queue import Queue
from transient.systems.mgc.answers import Inquiry
from transient.systems.mgc.piecewise import Piecewise
from transient.systems.mgc.queue import MGc
from transient.systems.mmc import MM1

_TO_COEFFICIENTS = np.linalg.inv(legendre.legvander(2 * NODES - 1, len(NODES) - 1))


def _stand_in(first: MGc, source: Source, i: int, t: float) -> Queue:
    """A queue that has nothing to follow but the arrival rate of steps[i] at the time t."""
    queue = source if isinstance(source, Queue) else source(t)
    first._require_same(queue, f"steps[{i}] at t = {t:g}")
    return MM1(arrival_rate=queue.arrival_rate, service_rate=1)  # type: ignore[attr-defined]


def _rate(timeline: Timeline, horizon: float) -> Piecewise:
    """The arrival rate of the stand-ins, up to the horizon at least."""
    steps = timeline.until(horizon)
    edges, rates = np.array(timeline.begins[: len(steps) + 1]), np.empty((len(steps), len(NODES)))
    for row, step in zip(rates, steps, strict=True):
        row[:] = [model.arrival_rate for model in step.models]  # type: ignore[attr-defined]
    terms = (rates - rates[:, :1]) @ _TO_COEFFICIENTS.T
    terms[:, 0] += rates[:, 0]
    # The terms left out fall as the last ones did, and the steps were matched to samples between the nodes.
    before, last = (np.abs(pair).sum(axis=1) + 1e-300 for pair in (terms[:, -4:-2], terms[:, -2:]))
    misfit = np.minimum(np.minimum(4 * last / before, 1) * last, 2 * _NOISE * rates.max()) * (last > 1e-300)
    misfit += [getattr(step, "_misfit", 0) for step in steps]
    misfit *= (widths := np.diff(edges).clip(0, 1e300))
    if edges[-1] < math.inf:  # No one comes later, where a polynomial would run wild.
        widths, terms, misfit = np.append(widths, 1), padded(terms, len(edges)), np.append(misfit, 0)
    real = np.flatnonzero(widths)
    return Piecewise(np.append(edges[real], math.inf), terms[real], misfit[real]).merged()


def inquiry(schedule: object, course: Course, method: str) -> Inquiry:
    """The questions to a schedule with this course."""
    first = queue_at(course.pairs[0][1], 0, 0.0)
    assert isinstance(first, MGc)
    first._require_same(first, "steps[0]")
    assert first._case is not None
    if method not in ("auto", first._case.method):
        raise ValueError(
            f"a Schedule of MGc has one route for each case, so method must be 'auto', not {method!r}"
        )
    start = read_start(first._rules, course.initial, course.phase)[:, 0]
    pairs = tuple(
        (
            duration,
            _stand_in(first, source, i, 0)
            if isinstance(source, Queue)
            else partial(_stand_in, first, source, i),
        )
        for i, (duration, source) in enumerate(course.pairs)
    )
    return Inquiry(schedule, first._case, _rate(replace(course, pairs=pairs).plain, course.horizon), start)
