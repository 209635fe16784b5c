"""Numbers that carry their own exponent, so that a ratio of huge or tiny parts does not overflow.

A formula written with NumPy's and SciPy's functions runs on them unchanged, and so takes its scaled form by itself.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray

_FAR = 20.0  # |Re z| from which e^{-2|z|} is lost beside 1

# SciPy's scaled twin of each function, and the exponent that it leaves out.
_TWINS: dict[str, tuple[str, Callable]] = {
    "iv": ("ive", lambda z: np.abs(z.real)),
    "kv": ("kve", lambda z: -z),
    "jv": ("jve", lambda z: np.abs(z.imag)),
    "yv": ("yve", lambda z: np.abs(z.imag)),
    "erfc": ("erfcx", lambda z: -z * z),
}


class Scaled(NDArrayOperatorsMixin):
    """The array mantissa·e^{exponent}. Equal exponents cancel exactly in a quotient."""

    def __init__(self, mantissa: Any, exponent: Any = 0.0):
        self.mantissa, self.exponent = np.broadcast_arrays(mantissa, exponent)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray:
        half = np.exp(self.exponent / 2)
        return np.asarray(self.mantissa * half * half, dtype)

    def __complex__(self) -> complex:
        return complex(self.__array__())

    def __getitem__(self, index: Any) -> "Scaled":
        return Scaled(self.mantissa[index], self.exponent[index])

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, out: Any = None) -> Any:
        if method != "__call__" or not (out is None or out[0] is self):  # `x += y` rebinds x to the result
            return NotImplemented
        name = ufunc.__name__
        a, b = (x if isinstance(x, Scaled) else Scaled(x) for x in (inputs[0], inputs[-1]))
        if name in ("add", "subtract"):
            x, y = (np.where(part.mantissa == 0, -1e300, part.exponent) for part in (a, b))
            top = np.where(x.real > y.real, x, y)
            return Scaled(ufunc(a.mantissa * np.exp(x - top), b.mantissa * np.exp(y - top)), top)
        if name in ("multiply", "divide"):
            return Scaled(
                ufunc(a.mantissa, b.mantissa), a.exponent + b.exponent * (-1 if name == "divide" else 1)
            )
        if name == "negative":
            return Scaled(-a.mantissa, a.exponent)
        if name == "power" and type(inputs[1]) is int:
            return Scaled(a.mantissa ** inputs[1], a.exponent * inputs[1])
        plain = [np.asarray(x) if isinstance(x, Scaled) else x for x in inputs]
        z = plain[-1]
        if name == "exp":
            return Scaled(1.0, z)
        if name in ("sinh", "cosh", "sin", "cos"):
            w = z if name[-1] == "h" else 1j * z
            sign = np.where(w.real < 0, -1, 1)
            lead, far = {"sinh": sign, "sin": -1j * sign}.get(name, 1) / 2, np.abs(w.real) > _FAR
            return Scaled(np.where(far, lead, ufunc(z)), np.where(far, sign * w, 0))
        if name in _TWINS:
            from scipy import special

            twin, exponent = _TWINS[name]
            return Scaled(getattr(special, twin)(*plain), exponent(z))
        value = ufunc(*plain)
        return Scaled(value) if value.dtype.kind in "fc" else value
