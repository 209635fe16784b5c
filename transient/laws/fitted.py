"""Any other density, held as a piecewise polynomial, whose transform is known exactly.

For uniform, triangular, trapezoidal and histogram laws that is no approximation.
"""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transient.laws.continuous import Continuous
from transient.numerics.counts import poisson_reach
from transient.numerics.densities import families
from transient.numerics.densities.cumulative import Cumulative
from transient.numerics.densities.fit import Fit
from transient.numerics.densities.panels import Panels


@dataclass(frozen=True, repr=False)
class Fitted(Continuous):
    """The law of scale·(X - the lower end of its support), where `fit` describes the scipy law of X.

    `source` is that law, frozen, if it is of one of SciPy's named families. A user's object could change later, or
    be unknown to another process, so it is not kept, and the fit is all there is.
    """

    source: Any = field(compare=False)
    fit: Fit = field(compare=False)
    exact: bool = field(compare=False)
    scale: float
    fingerprint: bytes = field(init=False)

    def __post_init__(self) -> None:
        # The last digits of a fit depend on the processor, so a named law is compared by its name and shapes.
        if self.source is not None and (name := families.scipy_name(self.source.dist)):
            data = name.encode() + (np.array(self.source.args, float) + 0.0).tobytes()
        else:
            data = np.r_[self.fit.unit, self.fit.panels.edges, self.fit.panels.coefficients.ravel()].tobytes()
        object.__setattr__(self, "fingerprint", hashlib.sha256(data).digest())

    def __getstate__(self) -> dict[str, Any]:
        """The fit is stored as plain data."""
        panels, *rest = self.fit
        return super().__getstate__() | {"fit": (panels.edges, panels.coefficients, *rest)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        fit = state["fit"]
        vars(self).update(state, fit=fit if isinstance(fit, Fit) else Fit(Panels(*fit[:2]), *fit[2:]))
        self.__post_init__()

    @property
    def variance(self) -> float:
        """The variance of the duration."""
        return self.fit.variance * self._unit**2

    @property
    def _unit(self) -> float:
        return self.fit.unit * self.scale

    @property
    def _median(self) -> float:
        return self._unit

    @property
    def _defined_left(self) -> bool:
        return self.exact

    @property
    def _kinks(self) -> NDArray:
        return np.array(self.fit.kinks) * self._unit

    @property
    def _variation(self) -> float:
        return self.fit.panels.variation / self._unit

    def _moment(self, k: int) -> float:
        return self.fit.moments[k - 1] * self._unit**k

    def _integrals(self, x: NDArray, orders: list[int]) -> NDArray:
        out = self.fit.panels.integrals(x * self._unit, orders)
        at_zero = x == 0  # Only there does the part of a heavy tail beyond the last panel matter.
        for row, order in zip(out, orders, strict=True):
            sign = -1 if order == 1 else 1
            row *= sign * self._unit ** abs(order)
            row[at_zero] = sign * self._moment(abs(order)) if order else 1
        return out

    def _transform(self, x: NDArray) -> NDArray:
        return self._integrals(x, [0])[0]

    def _survival_transform(self, x: NDArray) -> NDArray:
        return self._integrals(x, [-1])[0]

    def _survival_and_slope(self, x: NDArray) -> tuple[NDArray, NDArray]:
        survival, slope = self._integrals(x, [-1, 1])
        return survival, slope

    def _derivative(self, x: NDArray, order: int) -> NDArray:
        return self._integrals(x, [order])[0]

    def _counts(self, s: NDArray, rate: float, count: int) -> NDArray:
        return self.fit.panels.counts(s * self._unit, rate * self._unit, count)

    def _reach(self, rate: float) -> float:
        return poisson_reach(rate * self._unit * self.fit.panels.end)

    @cached_property
    def _cumulative(self) -> Cumulative:
        return Cumulative(self.fit.panels)

    def _sample(self, rng: "np.random.Generator", size: Any) -> NDArray:
        # Stored paths replay their seeds, so what SciPy has drawn it must go on drawing.
        if self.source is None or not families.draws_quickly(self.source.dist):
            return self._cumulative.quantile(rng.random(size)) * self._unit
        return (self.source.rvs(size=size, random_state=rng) - self.source.support()[0]) * self.scale

    def _survival(self, y: NDArray) -> NDArray:
        with np.errstate(all="ignore"):
            if self.source is None or not families.survives_quickly(self.source.dist):
                return self._cumulative.survival(np.divide(y, self._unit))
            return self.source.sf(np.divide(y, self.scale) + self.source.support()[0])
