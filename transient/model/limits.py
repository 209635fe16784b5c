"""The limits on solving, checked before the work starts. One that concerns a single feature stands beside it."""

import math

from transient.numerics import arguments

MOST_PROBABILITIES = 100_000_000  # in one result: 800 MB
MOST_LEVELS = 1_000_000
# servers, unless n_max is given: the work grows as their power 1.5, and takes a minute here
MOST_BUSY = 300_000
MOST_STATES = 200_000  # that are solved one by one: the levels below repeats_from, times phases
MOST_BATCH = 10_000
MOST_DIGITS = 100
MOST_PRECISE_LEVELS = 2_000  # with digits
MOST_ODE_PHASES = 1_000  # of a law

WHOLE_CAPACITY = 2000  # up to here, a finite system lists all its levels by default


def check_size(rows: int, levels: float, phases: int, *, what: str = "times in t") -> None:
    """Refuse a result of `rows` by `levels` by `phases` that is too large."""
    if levels > MOST_LEVELS + 1:
        raise ValueError(
            f"this needs {levels:{',.0f' if levels < 1e12 else '.1e'}} levels, past the limit of {MOST_LEVELS:,}; "
            "give a lower n_max (the rest is reported as tail), or lower t or initial"
        )
    if rows * levels * phases > MOST_PROBABILITIES:
        raise ValueError(
            f"{rows:,} {what} by {levels:,.0f} levels by {phases} phases need "
            f"{8e-9 * rows * levels * phases:,.1f} GB of memory, past the limit of {MOST_PROBABILITIES:,} "
            f"probabilities ({8e-9 * MOST_PROBABILITIES:.1f} GB); give a lower n_max or fewer {what}"
        )


def check_busy(
    busy: float, cure: str = "lower t or arrival_rate. With an n_max, solve takes more, but needs minutes"
) -> None:
    """Refuse to find the whole distribution with so many servers at work."""
    if busy > MOST_BUSY:
        raise ValueError(f"about {busy:,.0f} servers are busy here, past the limit of {MOST_BUSY:,}; {cure}")


def read_capacity(capacity: object, servers: float) -> int | None:
    """The user's `capacity`, or None for an infinite one."""
    if capacity is None or (isinstance(capacity, float) and capacity == math.inf):
        return None
    most = arguments.whole("capacity", capacity, least=1, most=MOST_LEVELS)
    if most < servers < math.inf:
        raise ValueError(
            f"capacity counts those in service too, so it must be at least servers = {servers}, not "
            f"{most}; for {most} waiting places give capacity={servers + most}"
        )
    return most
