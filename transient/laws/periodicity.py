"""How periodic a renewal process is: the lattice of its law, and the frequencies at which it rings.

The renewal density has poles where d(s) = 1. One lies near each iω at which d(iω) is real and close to 1,
and its oscillation shrinks by the factor |d(iω)| with every renewal.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from transient.laws.base import Law

WEAK = 0.2  # A peak of d(iω) below this is too broad for a Fourier series to stop short of it.


def lattice(points: NDArray, mean: float) -> float | None:
    """The largest step, above 1e-7 of `mean`, of which all `points` are whole multiples but for rounding."""
    points = points[points > 0]
    if not points.size:
        return None
    top, parts = float(points.max()), 1
    most = int(min(1.000001e7 * top / mean, 1e13)) + 1
    ratios = points / top
    while True:
        multiples = ratios * parts
        off = np.flatnonzero(np.abs(multiples - multiples.round()) > 1e-10 + 1e-15 * multiples)
        if not off.size:
            return _step(points, multiples.round()) if multiples.min() >= 0.5 else None
        finer = _denominator(float(multiples[off[0]]), most // parts)
        if finer is None:
            return None
        parts *= finer


def common_lattice(laws: Sequence[Law]) -> float | None:
    """The largest step of which the atoms and kinks of all these laws are whole multiples, if there is one."""
    steps = [law._lattice for law in laws if not law._smooth]
    if len(steps) < 2 or None in steps:
        return steps[0] if len(steps) == 1 else None
    return lattice(np.array(steps), min(law.mean for law in laws))


def _step(points: NDArray, multiples: NDArray) -> float:
    """The step that was meant: a short decimal if the points' own rounding allows one.

    Otherwise it is the least that they imply, so that a time meant for a jump does not fall just before it.
    """
    steps = points / multiples
    least, most = float(steps.min()), float(steps.max())
    typed = float(f"{least:.6g}")
    return typed if abs(typed - least) <= 1e-15 * least + 4 * (most - least) else least


def _denominator(value: float, most: int) -> int | None:
    """The least q from 2 to `most` that makes q·value whole but for rounding, by continued fractions."""
    rest, before, q = Fraction(value) % 1, 0, 1
    while rest:
        whole, rest = divmod(1 / rest, 1)
        before, q = q, whole * q + before
        if q > most:
            break
        if q > 1 and abs(q * value - round(q * value)) <= 1e-10 + 1e-15 * q * value:
            return q
    return None


class Peaks:
    """The peaks of d(iω), found once, and the bandwidth that they imply at any time.

    `scan(step)` gives d roughly at ω = 0, step, 2·step, ..., as far as there may be peaks or as it can
    afford. Peaks below `floor` or above the frequency `limit` are ignored.
    """

    def __init__(
        self, law: Law, median: float, scan: Callable[[float], NDArray], floor: float, limit: float
    ) -> None:
        self._cycle = law.mean if law.mean < math.inf else 10 * median
        self._onset = 2 * min(median, self._cycle)
        found = []
        for scale in [self._cycle, median] if self._cycle > 4 * median else [self._cycle]:
            step = 0.5 / scale
            real = scan(step).real
            inner = real[1:-1]
            peaks = 1 + np.flatnonzero((inner > real[:-2]) & (inner >= real[2:]) & (inner > floor))
            peaks = peaks[peaks * step <= limit]
            if not peaks.size:
                continue
            # Only a peak that no later one clearly tops can be the last one to ring.
            peaks = peaks[real[peaks] > np.maximum.accumulate(real[peaks][::-1])[::-1] - 0.1]
            peaks = (
                peaks[np.unique(np.geomspace(1, len(peaks), 200).round().astype(int)) - 1]
                if len(peaks) > 400
                else peaks
            )
            omega, height = _summits(law, peaks * step, step)
            found.append((np.minimum(1.1 * omega + 2 * step, limit), height))
            if 3 * peaks[-1] > len(real):  # They outlast the scan: follow the harmonics of a late one.
                late = np.flatnonzero(2 * peaks >= peaks[-1])
                omega = omega[late[[height[late].argmax()]]]
                for _ in range(40):
                    omega, height = _summits(law, omega, step)
                    if height[0] < floor or omega[0] > limit:
                        break
                    omega = 2 * omega
                    found.append((np.minimum(omega, limit), height))
        omega, height = np.hstack([*found, np.empty((2, 0))])
        order = np.argsort(-height)
        self._losses = -np.log(height[order])
        self._highest = np.maximum.accumulate(np.r_[0, omega[order]])

    def bandwidth(self, t: NDArray) -> NDArray:
        """The highest frequency whose oscillation is above e^{-25} at each time."""
        highest = self._highest[self._losses.searchsorted(25 * self._cycle / np.maximum(t, self._onset))]
        return np.where(np.less(t, self._onset), 0.0, highest)


def _summits(law: Law, omega: NDArray, step: float) -> tuple[NDArray, NDArray]:
    """Move each frequency to where d(iω) is real, by Newton's method on its phase. Return |d| there too."""
    for _ in range(3):
        survival, slope = law._survival_and_slope(1j * omega)
        value = 1 - 1j * omega * survival + 1e-100
        turning = np.minimum((slope / value).real, -1e-3 / step)
        omega = omega - np.clip(np.angle(value) / turning, -step, step)
    return omega, np.abs(law._transform(1j * omega)) + 1e-100
