"""The forward equations p' = pQ by SciPy's integrators, whose cost hardly grows with the horizon."""

import threading
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from transient.numerics.progress import Progress

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_WIDEST_BAND = 600
_STIFF = 3e4  # the horizon, in units of the fastest rate
_LSODA = threading.RLock()  # it is not re-entrant before SciPy 1.17


def integrate(generator: "csr_array", start: NDArray, t: NDArray, accuracy: float) -> NDArray[np.float64]:
    """Return start·e^{Qt} as [time, state] for ascending times from 0 on; NaN where that fails."""
    fastest = -generator.diagonal().min()
    if fastest == 0 or not len(t) or t[-1] == 0:
        return np.tile(start, (len(t), 1))
    # Time in units of the fastest rate, so that the integrator's steps do not depend on the user's units.
    matrix, clock = (generator.T / fastest).tocsr(), t * fastest
    out = np.full((len(t), len(start)), np.nan)
    early = clock < 1e-9  # too close to zero for an integrator, and one Euler step is exact
    out[early] = start + clock[early, None] * (matrix @ start)
    clock, back = np.unique(clock[~early], return_inverse=True)
    if len(clock):
        product = _by_net_flows(matrix) if clock[-1] > _STIFF else matrix.__matmul__
        with Progress("forward equations", "steps") as progress:

            def slope(_: float, p: NDArray) -> NDArray:
                progress.advance(1)
                return product(p)

            path = _run(slope, matrix, start, clock, {"rtol": max(accuracy, 3e-14), "atol": accuracy / 100})
        out[~early] = np.nan if path is None else path[back]
    return out


def _by_net_flows(matrix: "csr_array") -> Callable[[NDArray], NDArray]:
    """The product with `matrix`, as the net flow between each pair of states.

    Rounding in a fast exchange then moves no probability in or out of the pair. Otherwise it would drown the
    slow rates, and leak at a pace that no tolerance shows.
    """
    from scipy.sparse import csr_array

    entries, size = matrix.tocoo(), matrix.shape[0]
    moves = entries.row != entries.col
    source, target, rate = entries.col[moves].astype(np.int64), entries.row[moves], entries.data[moves]
    pairs, pair = np.unique(
        np.minimum(source, target) * size + np.maximum(source, target), return_inverse=True
    )
    upwards = csr_array((np.where(source < target, rate, -rate), (pair, source)), shape=(len(pairs), size))
    ends = np.concatenate(np.divmod(pairs, size)), np.tile(np.arange(len(pairs)), 2)
    gains = csr_array((np.repeat([-1.0, 1.0], len(pairs)), ends), shape=(size, len(pairs)))
    return lambda p: gains @ (upwards @ p)


def _run(
    slope: Callable, matrix: "csr_array", start: NDArray, t: NDArray, tolerances: dict
) -> NDArray | None:
    """Integrate with the SciPy method that suits the matrix's band and the horizon."""
    from scipy.integrate import odeint, solve_ivp

    entries = matrix.tocoo()
    below = entries.row - entries.col
    lower, upper = int(max(below.max(), 0)), int(max(-below.min(), 0))
    width = lower + upper
    explicit = t[-1] < min(width * (30 + width / 2), _STIFF)  # its steps cost less than factorising the band
    if explicit or width > _WIDEST_BAND:
        options = (
            {"method": "DOP853", "max_step": 2} if explicit else {"method": "Radau", "jac": matrix.tocsc()}
        )
        run = solve_ivp(slope, (0, t[-1]), start, t_eval=t, **options, **tolerances)
        return run.y.T if run.success else None
    band = np.zeros((width + 1, len(start)))
    band[upper + below, entries.col] = entries.data
    options = {"Dfun": lambda _, __: band, "ml": lower, "mu": upper, "mxstep": 10**6, "tfirst": True}
    with _LSODA:
        path, report = odeint(slope, start, np.append(0, t), full_output=True, **options, **tolerances)
    return path[1:] if report["message"] == "Integration successful." else None


def estimated(run: Callable[[float], NDArray], tol: float) -> tuple[NDArray, NDArray]:
    """``run(accuracy)`` as [time, state], and its error by a second run at a looser accuracy."""
    accuracy = min(max(tol / 300, 1e-13), 1e-8)
    rough, fine = run(accuracy), run(accuracy / 10)
    rough -= fine
    return fine, np.nan_to_num(np.abs(rough).max(axis=1) + accuracy, nan=np.inf)
