"""The value at t = 0, by the initial value theorem: f(0+) = lim s·F(s) as s → ∞ along the real axis.

s·F(s) is sampled on a geometric grid. The grid ends where F overflows or drowns in its own rounding, and the
limit is extrapolated from what is left by processes that remove one power of s at each pass.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from inversion.arithmetic.double import DOUBLE, Arithmetic
from inversion.calling.transform import Transform
from inversion.general.scale import LOG_LATER
from inversion.result import TRUSTED, Estimate, unknown

NO_LIMIT = "s·F(s) does not settle as s grows, so f may have no limit at 0; use a small positive time"

_BELOW, _ABOVE = 50, 130  # octaves of s on either side of 1/t, for an f with any time scale of its own
_PLUNGE = 4  # samples in which e^{-ds} falls through the noise; a power of s takes more
# A third difference on uneven points: on even ones, rounding errors cancel exactly too often.
_OFFSETS, _DIFFERENCE = np.array([0, 3, 7, 13]), np.array([-40, 91, -65, 14])


def initial_value(transform: Transform, shift: float, time_scale: float) -> Estimate:
    """Estimate f(0+). A limit of zero is judged against the size of f around `time_scale`."""
    arithmetic = transform.arithmetic
    stride = 1.0 if arithmetic is DOUBLE else min(6.0, max(1.0, arithmetic.depth / 40))
    steps = np.arange(-_BELOW / stride, _ABOVE)
    reference = int(np.abs(steps).argmin())
    ratio = arithmetic.array([2.0**stride])
    rate = ratio ** (np.arange(len(steps)) - reference) * (1.137 / time_scale)
    # Four close points give the noise in F as their third difference.
    close = arithmetic.exp(arithmetic.array([-arithmetic.depth / 2.8])) * _OFFSETS / 4
    s = np.outer(rate + max(shift, 0) * (1 + 1e-9), 1 + close).ravel()
    samples = arithmetic.real(transform.look(s) * s)
    samples = samples.reshape(transform.width, -1, 4)
    noise = arithmetic.log_abs(samples @ _DIFFERENCE / 27)
    sizes = transform.pooled(arithmetic.log_abs(samples[..., 0]), 0)

    result = unknown(arithmetic.array(np.full((1, transform.width), np.nan)), NO_LIMIT)
    for component, (values, size) in enumerate(zip(samples[..., 0], sizes, strict=True)):
        run = _usable(size, noise[component], arithmetic.depth)
        if run.stop - run.start < 12:
            continue
        floor = np.maximum(noise[component], size + arithmetic.log_epsilon + 1)
        if _plunges(size, run, arithmetic.depth):
            result.value[0, component] = 0 * values[run.start]
            result.log_error[0, component] = floor[run.stop - 2 : run.stop + _PLUNGE].max() + TRUSTED
            result.log_scale[0, component] = min(size[run].max(), LOG_LATER)
            continue
        value, error = _limit(values[run], floor[run], ratio[0], arithmetic)
        magnitude = arithmetic.log_abs(np.array([value]))[0]
        result.log_error[0, component] = error
        if magnitude > error + TRUSTED or error == np.inf:
            result.value[0, component], result.log_scale[0, component] = value, magnitude
        else:
            nearest = min(max(reference, run.start), run.stop - 1)
            result.value[0, component] = 0 * value
            result.log_error[0, component] = np.logaddexp(error, magnitude)
            result.log_scale[0, component] = size[nearest : run.stop].max()
    return result._replace(log_scale=transform.pooled(result.log_scale))


def _usable(size: NDArray, noise: NDArray, depth: float) -> slice:
    """The longest run of samples that are finite and well above their noise."""
    nearby = np.fmax(size, np.fmax(np.roll(size, 1), np.roll(size, -1)))
    noisy = noise > np.maximum(nearby - depth / 2, -690)
    bad = ~(size < np.inf) | (noisy & np.roll(noisy, 1))
    # Zeros are real after an underflow, but not after a sudden drop: that is cancellation or an overflow.
    before = np.maximum.accumulate(np.where(size > -np.inf, np.arange(len(size)), 0))
    bad |= (size == -np.inf) & ~(size[before] <= np.fmax.reduce(size) - 200)
    if (size > -np.inf).any():
        bad[: np.argmax(size > -np.inf)] = True
    cuts = np.concatenate([[-1], np.flatnonzero(bad), [len(size)]])
    longest = np.diff(cuts).argmax()
    return slice(cuts[longest] + 1, cuts[longest + 1])


def _plunges(size: NDArray, run: slice, depth: float) -> bool:
    """Whether a delay takes s·F(s) straight down through its noise to zero, as in G(s) - 1."""
    after = size[run.stop :]
    if len(after) <= _PLUNGE or (after[_PLUNGE:] > -np.inf).any() or np.isnan(after).any():
        return False
    last = run.stop - 1 + np.count_nonzero(after > -np.inf)
    return bool(size[last] < min(size[run].max() - depth / 4, size[last - 1] - _PLUNGE / 2))


def _limit(values: NDArray, noise: NDArray, ratio: Any, arithmetic: Arithmetic) -> tuple[Any, float]:
    """The limit of samples with errors e^noise, taken at s growing by `ratio`, and the log of its error."""
    # One reading of the noise can be small by chance.
    noise = np.maximum(noise, np.append(noise[0], noise[:-1]))
    noise_level = sliding_window_view(np.pad(noise, 3, "edge"), 7).max(1) + 2
    change = arithmetic.log_abs(np.diff(values))
    # The sequence is trusted only from where its steps keep shrinking, or are lost in the noise.
    rising = (change[1:] > change[:-1] - 0.02) & (change[1:] > noise_level[2:])
    start = int(np.flatnonzero(rising)[-1]) + 2 if rising.any() else 0
    best, least = values[-1], np.inf
    if len(values) - start >= 3 and change[-1] < change[-2] - 5:
        least = float(np.logaddexp(change[-1], noise[-1]))  # faster than any power
    for column, gain in _columns(values[start:], noise[start:], ratio, arithmetic):
        if len(column) < 3:
            continue
        change = np.nan_to_num(arithmetic.log_abs(np.diff(column)), nan=np.inf, posinf=np.inf, neginf=-np.inf)
        # A value is no better than the largest later step that noise does not explain.
        unexplained = np.where(change > noise_level[-len(change) :] + gain, change, -np.inf)
        later = np.maximum.accumulate(unexplained[::-1])[::-1]
        steps = np.maximum(np.maximum(change[:-1], change[1:]), later[1:])
        error = np.maximum(steps + 1.5, noise[-len(change) : -1] + gain)
        if error.min() < least:
            best, least = column[error.argmin() + 1], float(error.min())
    return best, least


def _columns(
    values: NDArray, noise: NDArray, ratio: Any, arithmetic: Arithmetic
) -> Iterator[tuple[NDArray, float]]:
    """Yield accelerated sequences, each with the log of the factor by which it magnifies noise."""
    yield values, 0.0
    for step in (ratio, ratio**0.5):  # Richardson's process, for powers of 1/s and of 1/√s
        column, gain = values, 0.0
        for order in range(1, 13):
            column = column[1:] + np.diff(column) / (step**order - 1)
            gain += math.log(float(step**order / (step**order - 1)))
            yield column, gain
    for order in range(1, min(6, len(values) // 2)):  # Aitken's, for any other powers
        steps, second = np.diff(values), np.diff(values, 2)
        clear = arithmetic.log_abs(second) > noise[2 * order :] + order + 1
        values = values[2:] - steps[1:] * arithmetic.divide(
            np.where(clear, steps[1:], 0), np.where(clear, second, 1)
        )
        yield values, 1.5 * order
