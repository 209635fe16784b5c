"""Time-dependent behaviour of queues, by Laplace inversion with error control."""

from importlib import import_module
from typing import Any

_HOMES = {
    "AccuracyWarning": "_curves",
    "Check": "_check",
    "Curve": "_questions.curve",
    "GIM1": "_models.working_vacation",
    "InterruptedArrivalQueue": "_models.interrupted",
    "MG1": "_models.startup",
    "MM1": "_models.mmc",
    "MMc": "_models.mmc",
    "MarkovQueue": "_models.markov",
    "MergedLossSystem": "_models.merged_loss",
    "PairedArrivalQueue": "_models.paired",
    "Paths": "_simulation",
    "ProductionInventory": "_inventory",
    "Queue": "_queue",
    "Schedule": "_schedule",
    "Solution": "_solution",
    "StartupQueue": "_models.startup",
    "SteadyState": "_steady",
    "UnstableError": "_steady",
    "WorkingVacationQueue": "_models.working_vacation",
    "sweep": "_sweep",
}
__version__ = "0.1.0"


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(name)
    return getattr(import_module(f"transient.{_HOMES[name]}"), name)
