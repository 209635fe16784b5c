"""The innermost loops, which know no model: compiled from `core.c` if there was a compiler, or else `portable`.

The environment variable TRANSIENT_KERNELS=numpy chooses the latter.
"""

import os
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from transient.numerics.kernels import portable

chosen = portable
if not TYPE_CHECKING and os.environ.get("TRANSIENT_KERNELS") != "numpy":
    with suppress(ImportError):
        from transient.numerics.kernels import compiled as chosen

COMPILED = chosen is not portable
core: Any = getattr(chosen, "core", None)
convolve, eliminate, halve, integrate = chosen.convolve, chosen.eliminate, chosen.halve, chosen.integrate
occupation, transform, uniformise, walk = chosen.occupation, chosen.transform, chosen.uniformise, chosen.walk
