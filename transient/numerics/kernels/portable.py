"""The kernels in NumPy."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray


def _poisson(mean: float, cutoff: float) -> tuple[int, NDArray]:
    """The first count whose chance is above `cutoff` times the largest, and the chances from it to the last."""
    mode, depth = int(mean), -math.log(cutoff)
    reach = int(depth + math.sqrt(2 * mean * depth)) + 2
    rising = np.cumprod(mean / np.arange(mode + 1, mode + reach))
    falling = np.cumprod(np.arange(mode, max(mode - reach, 0), -1) / (mean or 1))
    falling = falling[falling >= cutoff]
    weights = np.concatenate([falling[::-1], [1], rising[rising >= cutoff]])
    return mode - len(falling), weights / weights.sum()


@np.errstate(under="ignore")
def uniformise(
    source: NDArray,
    target: NDArray,
    chance: NDArray,
    stay: NDArray,
    start: NDArray,
    means: NDArray,
    out: NDArray,
    sums: NDArray | None,
    cutoff: float,
    floor: float,
    allowed: float,
    tick: Callable[[int], object],
) -> tuple[int, float]:
    """Fill out[j] with the mean of x_K, where K is Poisson with the ascending mean means[j].

    Here x_0 = start, and a step keeps the share `stay` of each entry and moves the shares `chance` from `source`
    to `target`. `sums`, if given, gets the means of x_0 + … + x_{K-1}. Counts whose chance is below `cutoff` times
    the largest are left out, and entries below `floor` may be dropped. `tick` hears of the steps taken.

    Returns the number of steps and the mass dropped. The number is -1 if the last entry passed `allowed`.
    """
    from scipy.sparse import csr_array

    each = np.arange(len(start))
    step = csr_array(
        (np.append(chance, stay), (np.append(target, each), np.append(source, each))), (len(each),) * 2
    )
    laws = [_poisson(mean, cutoff) for mean in means.tolist()]
    steps = max((first + len(weights) for first, weights in laws), default=0)
    x, total, dropped = start.copy(), np.zeros(len(start)), 0.0
    targets = [out] if sums is None else [out, sums]
    for array in targets:
        array[:] = 0
    for low in range(0, steps, 64):
        path = np.empty((2, min(64, steps - low), len(x)))
        for row in path[0]:
            row[:], x = x, step @ x
        if abs(path[0, -1, -1]) > allowed:
            return -1, dropped
        if sums is not None:
            path[1] = total + np.cumsum(path[0], axis=0) - path[0]
            total += path[0].sum(axis=0)
        for j, (first, weights) in enumerate(laws):
            if len(part := weights[max(low - first, 0) : max(low + 64 - first, 0)]):
                for array, terms in zip(targets, path, strict=False):
                    array[j] += part @ terms[max(first - low, 0) :][: len(part)]
        small = np.abs(x) < floor
        dropped += float(np.abs(x[small]).sum())
        x[small] = 0
        tick(path.shape[1])
    return steps, dropped
