"""Time-dependent behaviour of queues, by Laplace inversion with error control.

Build a model, then call its `solve`, `steady_state` or `check`. The laws are in `transient.laws`.
"""

import importlib as _importlib
import typing as _typing

if _typing.TYPE_CHECKING:
    from inversion import AccuracyWarning
    from transient import laws, plots
    from transient._check import Check
    from transient._inventory import ProductionInventory
    from transient._models.interrupted import InterruptedArrivalQueue
    from transient._models.markov import MarkovQueue
    from transient._models.merged_loss import MergedLossSystem
    from transient._models.mmc import MM1, MMc
    from transient._models.paired import PairedArrivalQueue
    from transient._models.paired_workload import Workload
    from transient._models.startup import MG1, StartupQueue
    from transient._models.working_vacation import GIM1, WorkingVacationQueue
    from transient._questions.curve import Curve
    from transient._queue import Queue
    from transient._schedule import Schedule
    from transient._simulation import Paths
    from transient._solution import Solution
    from transient._steady import SteadyState, UnstableError
    from transient._sweep import sweep

__version__ = "0.1.0"

__all__ = [
    "GIM1",
    "MG1",
    "MM1",
    "AccuracyWarning",
    "Check",
    "Curve",
    "InterruptedArrivalQueue",
    "MMc",
    "MarkovQueue",
    "MergedLossSystem",
    "PairedArrivalQueue",
    "Paths",
    "ProductionInventory",
    "Queue",
    "Schedule",
    "Solution",
    "StartupQueue",
    "SteadyState",
    "UnstableError",
    "WorkingVacationQueue",
    "Workload",
    "laws",
    "plots",
    "sweep",
]

# Names load on first use, so that a script pays only for the models that it solves.
_HOMES = {
    "AccuracyWarning": "inversion",
    "Check": "._check",
    "Curve": "._questions.curve",
    "GIM1": "._models.working_vacation",
    "InterruptedArrivalQueue": "._models.interrupted",
    "MG1": "._models.startup",
    "MM1": "._models.mmc",
    "MMc": "._models.mmc",
    "MarkovQueue": "._models.markov",
    "MergedLossSystem": "._models.merged_loss",
    "PairedArrivalQueue": "._models.paired",
    "Paths": "._simulation",
    "ProductionInventory": "._inventory",
    "Queue": "._queue",
    "Schedule": "._schedule",
    "Solution": "._solution",
    "StartupQueue": "._models.startup",
    "SteadyState": "._steady",
    "UnstableError": "._steady",
    "WorkingVacationQueue": "._models.working_vacation",
    "Workload": "._models.paired_workload",
    "sweep": "._sweep",
}


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not _typing.TYPE_CHECKING:  # type checkers would take any misspelt name for a lazy one

    def __getattr__(name: str) -> object:
        if name in ("laws", "plots"):
            return _importlib.import_module(f".{name}", __name__)
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(_importlib.import_module(_HOMES[name], __name__), name)
