"""A schedule of `MGc`, read as one arrival rate over time, since no step can hand on its services under way."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.polynomial import legendre

from transient.engines.forward.flow import NODES
from transient.engines.stepping.step import Step
from transient.model.start import read_start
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


def _polynomial(step: Step) -> tuple[np.ndarray, float]:
    """The Legendre coefficients of a step's rate, and the integral of their misfit."""
    rates, terms = np.array([model.arrival_rate for model in step.models]), np.zeros(len(NODES))  # type: ignore[attr-defined]
    misfit = 0.0
    if len(rates) > 1:
        terms = _TO_COEFFICIENTS @ (rates - rates[0])
        misfit = (getattr(step, "_misfit", 0) + np.abs(terms[-2:]).sum()) * step.duration
    terms[0] += rates[0]
    return terms, misfit


def inquiry(schedule: object, course: Course, method: str) -> Inquiry:
    """The questions to a schedule with this course."""
    if method != "auto":
        raise ValueError(
            f"a Schedule of MGc has one route for each case, so method must be 'auto', not {method!r}"
        )
    first = queue_at(course.pairs[0][1], 0, 0.0)
    assert isinstance(first, MGc)
    first._require_same(first, "steps[0]")
    assert first._case is not None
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
    timeline = replace(course, pairs=pairs).plain
    steps = timeline.until(course.horizon)
    terms, misfit = map(np.array, zip(*map(_polynomial, steps), strict=True))
    edges = np.array(timeline.begins[: len(steps) + 1])
    real = np.diff(edges) > 0
    rate = Piecewise(np.append(edges[:-1][real], edges[-1]), terms[real], misfit[real]).merged()
    return Inquiry(schedule, first._case, rate, start)
