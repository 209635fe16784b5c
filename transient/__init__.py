"""Time-dependent behaviour of queues, by Laplace inversion with error control.

Build a model, then call its `solve`, `steady_state` or `check`. The laws are in `transient.laws`.
"""

import importlib as _importlib

from transient.files import pickles as _pickles

__version__ = "0.1.0"

# The names that `__init__.pyi` lists load on first use, so that a script pays only for the models that it solves.
_LINES = map(str.split, __spec__.loader.get_data(__file__.rpartition(".")[0] + ".pyi").decode().splitlines())
_HOMES = {words[3]: words[1] for words in _LINES if words[:1] == ["from"]}
__all__ = sorted(_HOMES)

_pickles.admit_format_1()


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if _HOMES[name] == __name__:
        return _importlib.import_module(f".{name}", __name__)
    return getattr(_importlib.import_module(_HOMES[name]), name)
