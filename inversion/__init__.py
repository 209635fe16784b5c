"""Numerical Laplace inversion with an error estimate."""

import importlib as _importlib
import sys as _sys
import typing as _typing

from inversion import result as _result
from inversion.result import AccuracyWarning, Inversion

__all__ = ["AccuracyWarning", "Inversion", "invert", "invert_pgf", "invert_pgf_transform"]

_sys.modules["inversion._result"] = _result  # the name that pickles of format 1 ask for

if _typing.TYPE_CHECKING:
    from inversion.general.invert import invert
    from inversion.general.pgf import invert_pgf
    from inversion.general.pgf_transform import invert_pgf_transform
else:  # they load on first use, as a queue needs none of them

    def __getattr__(name: str) -> object:
        homes = {"invert": "invert", "invert_pgf": "pgf", "invert_pgf_transform": "pgf_transform"}
        if name not in homes:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(_importlib.import_module(f"inversion.general.{homes[name]}"), name)


def __dir__() -> list[str]:
    return __all__
