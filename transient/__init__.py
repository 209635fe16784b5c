"""Time-dependent behaviour of queues, by Laplace inversion with error control.

Build a model, then call its `solve`, `steady_state` or `check`. The laws are in `transient.laws`.
"""

from inversion import AccuracyWarning
from transient import laws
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
    "sweep",
]
