"""The choice of route for the totals of a queue."""

import math

from numpy.typing import ArrayLike, NDArray

from transient.engines.stepping.step import Step
from transient.engines.stepping.timeline import Timeline
from transient.model.base import Model
from transient.model.tolerance import advice, tolerance
from transient.questions.totals.chains import Tally
from transient.questions.totals.sums import assembled, read_periods, read_within
from transient.questions.totals.transforms import by_transforms
from transient.results.totals import Totals

_FEW_STAGES = 32  # of a law; with more, the model's own transform is quicker than its chain


def totals(
    queue: Model, between: ArrayLike, start: NDArray, within: float | None, tol: float | None
) -> Totals:
    """Check the arguments of `Queue.totals` and carry it out."""
    edges, within, laws = read_periods(between), read_within(within, queue), queue._rules.laws
    tol = tolerance(tol, laws)
    if all(0 < law._order <= _FEW_STAGES for law in laws):
        step = Step(math.inf, queue)
        sums = Tally(Timeline([step]), within, tol).over(edges, step.begin(start))
    else:
        sums = by_transforms(queue, edges, start, within, tol)
    return assembled(queue, edges, sums, within, tol, advice(tol, laws))
