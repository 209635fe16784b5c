# The public names and their homes. This is the one place where a new one is registered.

from inversion import AccuracyWarning as AccuracyWarning
from transient import laws as laws
from transient import plots as plots
from transient.files.pickles import restore as restore
from transient.model.rules import Clock as Clock
from transient.model.stability import UnstableError as UnstableError
from transient.numerics.disc import roots_in_disc as roots_in_disc
from transient.planning.inventory import ProductionInventory as ProductionInventory
from transient.planning.schedule import Schedule as Schedule
from transient.planning.sweeps.grid import sweep as sweep
from transient.queue import Queue as Queue
from transient.results.check import Check as Check
from transient.results.curve import Curve as Curve
from transient.results.paths import Paths as Paths
from transient.results.plan import Plan as Plan
from transient.results.solution import Solution as Solution
from transient.results.steady import SteadyState as SteadyState
from transient.results.totals import Totals as Totals
from transient.results.workload import Workload as Workload
from transient.systems.custom import CustomQueue as CustomQueue
from transient.systems.custom import MarkovQueue as MarkovQueue
from transient.systems.gimc import GIMc as GIMc
from transient.systems.interrupted_arrivals.queue import InterruptedArrivalQueue as InterruptedArrivalQueue
from transient.systems.merged_loss.queue import MergedLossSystem as MergedLossSystem
from transient.systems.mgc.queue import MGc as MGc
from transient.systems.mmc import MM1 as MM1
from transient.systems.mmc import MMc as MMc
from transient.systems.paired_arrivals.queue import PairedArrivalQueue as PairedArrivalQueue
from transient.systems.startup.mg1 import MG1 as MG1
from transient.systems.startup.queue import StartupQueue as StartupQueue
from transient.systems.working_vacations.queue import GIM1 as GIM1
from transient.systems.working_vacations.queue import WorkingVacationQueue as WorkingVacationQueue

__version__: str
__all__: list[str]
