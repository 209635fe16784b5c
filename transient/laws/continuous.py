"""What the laws that stand in for those of scipy.stats share."""

import math
from abc import abstractmethod
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from transient.laws.base import Law
from transient.laws.periodicity import WEAK, Peaks, lattice


@dataclass(frozen=True, repr=False)
class Continuous(Law):
    """A law with a density, shown as the scipy.stats call that made it."""

    label: str = field(compare=False)

    def __repr__(self) -> str:
        return self.label

    @property
    @abstractmethod
    def _median(self) -> float:
        """The median, within a factor of 2 or so."""

    @property
    def _variation(self) -> float:
        """A bound on |ω d(iω)|."""
        return math.inf

    @property
    def _smooth(self) -> bool:
        return not self._kinks.size

    @cached_property
    def _lattice(self) -> float | None:
        return lattice(self._kinks, min(self.mean, 10 * self._median))

    @cached_property
    def _peaks(self) -> Peaks:
        def scan(step: float) -> NDArray:
            count = int(min(self._variation / WEAK / step, 4096)) + 3
            return self._transform(step * (1e-3 + 1j * np.arange(count)))

        return Peaks(self, self._median, scan, WEAK, math.inf)

    def _bandwidth(self, t: NDArray) -> NDArray:
        return self._peaks.bandwidth(t)
