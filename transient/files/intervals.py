"""From the starts of intervals to their lengths: order, repeated times and gaps."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from transient.files.cells.column import Column
from transient.files.cells.forms import FileError
from transient.files.cells.moments import DAY

MOST_INTERVALS = 1_000_000
GAPS, REPEATS = ("zero", "stretch", "skip"), ("sum", "mean", "keep")

_JITTER = 0.02  # the share by which the steps of a logger's clock, or of rounded numbers, may differ


class Intervals(NamedTuple):
    """Intervals of time, and for each the row of `cells` that it comes from."""

    starts: NDArray
    lengths: NDArray  # NaN, unless the file gives ranges
    counts: NDArray
    rows: NDArray

    def take(self, which: NDArray) -> "Intervals":
        return Intervals(*(part[which] for part in self))


def unwrapped(seconds: NDArray) -> NDArray:
    """Times of day as seconds that run on past midnight. The day begins after the longest pause."""
    if (np.diff(seconds) >= 0).all():
        return seconds
    seconds = seconds % DAY
    times = np.unique(seconds)
    pauses = np.diff(times, prepend=times[-1] - DAY)
    openings = times[pauses >= (1 - _JITTER) * pauses.max()]
    origin = seconds[0] if seconds[0] in openings else seconds[-1] if seconds[-1] in openings else openings[0]
    if len(openings) > 1 and not _is_ordered((seconds - origin)[: len(times)] % DAY):
        origin = seconds[-1] if _is_ordered((seconds - seconds[-1]) % DAY) else openings[0]
    return origin + (seconds - origin) % DAY


def _is_ordered(times: NDArray) -> bool:
    return bool((np.diff(times) >= 0).all() or (np.diff(times) <= 0).all())


def in_order(read: Intervals, cells: Column, repeats: str | None) -> Intervals:
    """The intervals by their starts, with repeated times settled."""
    _, first, which, times = np.unique(
        read.starts, return_index=True, return_inverse=True, return_counts=True
    )
    again = first[which] != np.arange(len(which))
    if not again.any():
        return read.take(first)
    if repeats is None:
        row = again.argmax()
        raise FileError(
            f"{cells.cite(read.rows[row])} repeats the time on line {cells.lines[read.rows[first[which[row]]]]}; "
            "pass repeats='sum' to add up their counts, repeats='mean' to average them, or repeats='keep' if "
            "each is an interval of its own"
        )
    if repeats == "keep":
        steps = np.diff(read.starts)
        order = np.arange(len(which))[:: -1 if np.sum(steps < 0) > np.sum(steps > 0) else 1]
        fresh = read.starts[order][np.sort(np.unique(read.starts[order], return_index=True)[1])]
        return read.take(order if (np.diff(fresh) > 0).all() else np.argsort(read.starts, kind="stable"))
    unequal = np.abs(read.lengths - read.lengths[first[which]]) > 0
    cells.refuse(unequal, "begins as another range does, but ends elsewhere; correct or delete it", read.rows)
    return read.take(first)._replace(
        counts=np.bincount(which, read.counts) / (times if repeats == "mean" else 1)
    )


def usual_length(steps: NDArray) -> float:
    """The shortest step that is common, as longer ones may be gaps."""
    steps = np.sort(steps[steps > 0])
    alike = steps.searchsorted(steps * (1 + _JITTER), "right") - np.arange(len(steps))
    first = int((alike >= min(alike.max(), len(steps) / 4)).argmax())
    return float(steps[first + (alike[first] - 1) // 2])


def filled(read: Intervals, cells: Column, gaps: str | None, show: Callable[[float], str]) -> Intervals:
    """The intervals with their lengths, and with gaps settled. One that fills a gap has the row -1."""
    steps = np.round(np.diff(read.starts), 9)
    if np.isnan(read.lengths).any():
        if not (steps > 0).any():
            raise FileError(
                "one time gives no interval a length; add a row, or write a range such as 08:00-08:30"
            )
        lengths = np.full(len(read.starts), usual_length(steps))
    else:
        # 08:00-08:29 and 08:00:00-08:29:59 take in their last minute or second.
        short = np.median((steps - read.lengths[:-1])[steps > 0]) if (steps > 0).any() else 0
        lengths = read.lengths + (short if short in (1, 60) else 0)
        overlaps = (steps > 0) & (steps < lengths[:-1])
        cells.refuse(overlaps, "runs into the next range; correct or delete it", read.rows)
    steps = np.append(np.where(steps > 0, steps, lengths[:-1]), lengths[-1])
    uneven = np.abs(steps - lengths) > _JITTER * lengths
    if gaps == "stretch" or not uneven.any():
        return read._replace(lengths=steps)

    early = uneven & (steps < lengths)
    if gaps is None or early.any():
        i = (early if early.any() else uneven).argmax()
        cure = "gaps='stretch' to let each interval last until the next"
        if not early.any():
            cure = f"gaps='zero' if none arrived in it, gaps='skip' to leave that time out, or {cure}"
        raise FileError(
            f"{cells.cite(read.rows[i + 1])} comes {show(steps[i])} after line {cells.lines[read.rows[i]]}, but an "
            f"interval lasts {show(lengths[i])}{'' if early.any() else ', so there is a gap'}; pass {cure}"
        )
    lengths = np.where(uneven, lengths, steps)
    if gaps == "skip":
        return read._replace(lengths=lengths)
    parts = np.ceil(steps / lengths - _JITTER)
    if parts.sum() > MOST_INTERVALS:
        raise FileError(
            f"{cells.cite(read.rows[parts.argmax() + 1])} follows a gap that takes the intervals past the limit of "
            f"{MOST_INTERVALS:,}; correct it, or pass gaps='skip'"
        )
    source = np.repeat(np.arange(len(parts)), parts.astype(int))
    within = np.arange(len(source)) - source.searchsorted(source)
    since = within * lengths[source]
    return Intervals(
        read.starts[source] + since,
        np.where(within == parts[source] - 1, np.round(steps[source] - since, 9), lengths[source]),
        np.where(within, 0, read.counts[source]),
        np.where(within, -1, read.rows[source]),
    )
