"""The other systems, phase-type service and a model given by its rules, beside the tuned SciPy routes."""

import numpy as np

from benchmarks._rivals import Case
from benchmarks.queues import compare
from transient import (
    MarkovQueue,
    MergedLossSystem,
    MMc,
    PairedArrivalQueue,
    StartupQueue,
    WorkingVacationQueue,
)
from transient.laws import Erlang


def _breakdowns(n, phase):
    yield n + 1, phase, 0.75
    if phase == "down":
        yield n, "up", 0.5
        return
    yield n, "down", 0.1
    if n > 0:
        yield n - 1, "up", 1.0


QUEUES = {
    "start-up, Erlang-4 service": StartupQueue(
        arrival_rate=0.9, service=Erlang(4, mean=1), threshold=5, startup_rate=0.5
    ),
    "working vacations, Erlang-4 arrivals": WorkingVacationQueue(
        interarrival=Erlang(4, mean=1 / 0.9), service_rate=1, vacation_service_rate=0.4, vacation_end_rate=0.2
    ),
    "paired arrivals": PairedArrivalQueue(single_rate=0.3, pair_rate=0.3, service_rate=1),
    "merged loss, Erlang-4 arrivals, 30 servers": MergedLossSystem(
        interarrival=Erlang(4, mean=0.5), poisson_rate=1, service_rate=0.1, servers=30
    ),
    "MMc, 10 servers": MMc(arrival_rate=0.9, service_rate=0.1, servers=10),
    "MarkovQueue, breakdowns": MarkovQueue(phases=("up", "down"), moves=_breakdowns, repeats_from=1),
}


def main() -> None:
    t = np.geomspace(0.1, 1e4, 200)
    cases = {name: Case(queue, t, queue._rules.capacity or 99) for name, queue in QUEUES.items()}
    compare("Other models at a load of 0.9 or 1: 100 levels at 200 times from 0.1 to 10,000", "model", cases)
