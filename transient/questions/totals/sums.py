"""What either route adds up over each period, and the `Totals` that follow."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from transient.model.base import Model, Traffic
from transient.model.limits import check_size
from transient.numerics import arguments
from transient.numerics.accuracy import warn_of_misses
from transient.results.solution import PROMISED, levels_needed
from transient.results.totals import Totals

MOST_PERIODS = 100_000

_SHORTEST = 1e-12  # of a period, relative to its end


@dataclass
class Sums:
    """The expected amounts in one period. Customers are counted in the period in which they arrive."""

    time_at: NDArray
    level: float = 0.0  # integrated over time, as are the next two
    busy: float = 0.0
    on_duty: float = 0.0
    arrived: float = 0.0
    blocked: float = 0.0
    abandoned: float = 0.0
    answered: float = 0.0
    waited: float = 0.0
    error: float = 0.0  # in a share


def read_periods(between: ArrayLike) -> NDArray:
    """Check the edges of the periods."""
    edges = arguments.times("between", between)
    if edges.size < 2:
        raise ValueError("between must hold the edges of the periods, so at least two times, such as [0, 30]")
    if edges.size > MOST_PERIODS + 1:
        raise ValueError(f"between makes more than the limit of {MOST_PERIODS:,} periods; give fewer")
    if len(wrong := np.flatnonzero(np.diff(edges) <= _SHORTEST * edges[1:])):
        raise ValueError(f"between must rise, but {edges[wrong[0] + 1]:.15g} follows {edges[wrong[0]]:.15g}")
    return edges


def read_within(within: float | None, queue: Model) -> float | None:
    """Check the wait that counts as in time."""
    if within is not None and queue._station is None:
        raise ValueError(
            f"within needs a model that offers waiting_cdf, and this {type(queue).__name__} does not; leave it out"
        )
    return None if within is None else arguments.number("within", within)


def at_work(traffic: Traffic, levels: int, phases: int) -> tuple[NDArray, NDArray]:
    """[level, phase]: how many are in service, and how many servers are on duty."""
    servers = np.zeros((levels, phases)) + traffic.servers
    return np.minimum(np.arange(levels)[:, None], servers) * traffic.working, servers


def assembled(
    queue: Model, edges: NDArray, sums: list[Sums], within: float | None, tol: float, advice: str
) -> Totals:
    """The result, with a warning of misses. `queue` is of the kind that the sums are from."""
    lengths, levels = np.diff(edges), max(len(one.time_at) for one in sums)
    check_size(len(sums), levels, 1, what="periods")
    time_at = np.zeros((len(sums), levels))
    for row, one in zip(time_at, sums, strict=True):
        row[: len(one.time_at)] = one.time_at.clip(0)
    time_at = time_at[:, : levels_needed((time_at / lengths[:, None])[..., None], tol / PROMISED)].copy()

    def total(name: str) -> NDArray:
        return np.array([getattr(one, name) for one in sums])

    def share(name: str, whole: NDArray, most: float = 1) -> NDArray:
        return np.divide(total(name), whole, out=np.full(len(sums), np.nan), where=whole > 0).clip(0, most)

    found: dict[str, NDArray] = {}
    arrived, error = total("arrived").clip(0), np.nan_to_num(total("error"), nan=np.inf, posinf=np.inf)
    if queue._traffic is not None:
        found |= {
            "arrivals": arrived,
            "blocked": share("blocked", arrived),
            "abandoned": share("abandoned", arrived),
        }
        found["utilisation"] = share("busy", total("on_duty"))
    if queue._station is not None:
        found["mean_wait"] = share("waited", arrived - total("blocked"), np.inf)
    if within is not None:
        found["answered"] = share("answered", arrived)
    warn_of_misses(edges[:-1], error, tol, f"Those times begin the periods. {advice}", "the totals")
    return Totals(edges, time_at, total("level").clip(0) / lengths, error, tol, within, **found)
