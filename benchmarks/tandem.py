"""Two stations in tandem as a `MarkovQueue`, beside SciPy's `expm_multiply`.

The model is "tandem" of the Quantitative Verification Benchmark Set (Hartmanns and others, 2019). The level is the
number at the first station, and the phase is its stage of service and the number at the second.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

from benchmarks._measure import milliseconds, print_table, race, ratio
from transient import MarkovQueue

ROOM = 31
PHASES = [(stage, second) for second in range(ROOM + 1) for stage in (1, 2)]


def moves(n, phase):
    stage, second = phase
    if n < ROOM:
        yield n + 1, phase, 4 * ROOM
    if n and stage == 1:
        yield n, (2, second), 0.2
    if n and second < ROOM:
        yield n - 1, (1, second + 1), 1.8 if stage == 1 else 2
    if second:
        yield n, (stage, second - 1), 4


def _queue() -> MarkovQueue:
    return MarkovQueue(phases=PHASES, moves=moves, repeats_from=ROOM)


def _generator() -> sparse.csr_array:
    """Transposed, with the states in the order of `joint`."""
    index = {(n, phase): n * len(PHASES) + i for n in range(ROOM + 1) for i, phase in enumerate(PHASES)}
    found = [(index[n, phase], i, rate) for state, i in index.items() for n, phase, rate in moves(*state)]
    target, source, rate = map(np.array, zip(*found, strict=True))
    return sparse.csr_array((np.r_[rate, -rate], (np.r_[target, source], np.r_[source, source])))


def _rows() -> Iterator[list[str]]:
    queue, matrix = _queue(), _generator()
    start, grid = np.eye(1, matrix.shape[0])[0], np.linspace(0, 10, 101)
    works = {
        "t = 0.2": (lambda: queue.solve(0.2), lambda: expm_multiply(0.2 * matrix, start)),
        "101 times up to 10": (lambda: queue.solve(grid), lambda: expm_multiply(matrix, start, 0, 10, 101)),
        "t = 0.2, with reading the rules": (
            lambda: _queue().solve(0.2),
            lambda: expm_multiply(0.2 * _generator(), start),
        ),
    }
    for name, (ours, theirs) in works.items():
        times, apart = race(ours, theirs), np.abs(ours().joint.ravel() - theirs().ravel()).max()
        yield [name, *map(milliseconds, times), ratio(times[1] / times[0]), f"{apart:.0e}"]


def main() -> None:
    print_table("The tandem queue", ("tandem", "ours", "`expm_multiply`", "ahead", "difference"), _rows())
