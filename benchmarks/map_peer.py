"""MAP/MAP/1 as a `MarkovQueue`, beside the Laplace solver of line-solver, on that package's own example.

Both give the mean, the utilisation and the throughput at 101 times up to 40, from a model that is ready built.
"""

from collections.abc import Iterator
from itertools import product
from types import SimpleNamespace

import line_solver as line
import numpy as np
from line_solver.api.mam.map_analysis import map_lambda, map_prob
from line_solver.solvers.solver_mam.algorithms.transient_qbd import solver_mam_transient_qbd

from benchmarks._measure import milliseconds, print_table, race, ratio
from transient import MarkovQueue

TIMES = np.linspace(0, 40, 101)
ARRIVALS = np.array([[[-8.0, 1, 3], [0, -6, 4], [2, 0, -3]], [[3, 1, 0], [0, 2, 0], [0, 0, 1]]])
SERVICES = np.array([[[-3.0, 1], [6, -7]], [[0, 2], [1, 0]]])
SERVICES *= map_lambda(*ARRIVALS) / 0.6 / map_lambda(*SERVICES)


def moves(n, phase):
    i, j = phase
    for count, k in np.argwhere(ARRIVALS[:, i] > 0).tolist():
        yield n + count, (k, j), ARRIVALS[count, i, k]
    for count, k in np.argwhere(SERVICES[:, j] > 0).tolist() if n else ():
        yield n - count, (i, k), SERVICES[count, j, k]


def _network():
    network = line.Network("MAP/MAP/1")
    source, queue = line.Source(network, "source"), line.Queue(network, "queue", line.SchedStrategy.FCFS)
    sink, customers = line.Sink(network, "sink"), line.OpenClass(network, "customers")
    source.setArrival(customers, line.MAP(*ARRIVALS))
    queue.setService(customers, line.MAP(*SERVICES))
    network.link(line.Network.serial_routing([source, queue, sink]))
    return network.getStruct()


def _rows() -> Iterator[list[str]]:
    queue, network = (
        MarkovQueue(phases=list(product(range(3), range(2))), moves=moves, repeats_from=1),
        _network(),
    )
    start = np.kron(map_prob(*ARRIVALS), map_prob(*SERVICES)).reshape(1, -1)

    def ours(**options: object) -> np.ndarray:
        solution = queue.solve(TIMES, start, **options)
        busy = solution.joint[:, 1:].sum(axis=1)
        return np.array([solution.mean, busy.sum(axis=1), busy @ np.tile(SERVICES[1].sum(axis=1), 3)])

    def theirs() -> np.ndarray:
        curves = solver_mam_transient_qbd(network, SimpleNamespace(timespan=TIMES[[0, -1]]))
        return np.array([curve[1][0][:, 0] for curve in curves])

    expected = ours(method="ode", tol=1e-11)
    routes = {"ours": ours, 'ours, `method="euler"`': lambda: ours(method="euler"), "line-solver": theirs}
    times = race(*routes.values())
    for (name, run), taken in zip(routes.items(), times, strict=True):
        yield [name, milliseconds(taken), ratio(taken / times[0]), f"{np.abs(run() - expected).max():.0e}"]


def main() -> None:
    print_table("MAP/MAP/1 beside line-solver", ("MAP/MAP/1", "time", "over ours", "error"), _rows())
