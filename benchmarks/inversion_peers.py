"""`invert` beside mpmath's four methods and nilt-python's de Hoog: accuracy on the comparison set, and time.

A point is silently wrong if it is off by more than 1e-6 and nothing said so. mpmath takes up to seconds for a
point, so it gets an evenly spread sample of each case's times; the table says how many.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec

import numpy as np
from mpmath import mp

from benchmarks._measure import milliseconds, print_table, race
from inversion import AccuracyWarning, invert
from tests.inversion.cases import COMPARISON, Case

MPMATH_METHODS = ("cohen", "talbot", "stehfest", "dehoog")
MPMATH_SAMPLE = slice(12, None, 25)

Solver = Callable[[Case], tuple[np.ndarray, np.ndarray]]


def _ours(method: str, case: Case) -> tuple[np.ndarray, np.ndarray]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        result = invert(case.F, case.t, method)
    return result.value, result.converged


def _mpmath_value(method: str, formula: Callable, t: float) -> float:
    try:
        return float(mp.re(mp.invertlaplace(lambda s: formula(s, mp), t, method=method)))
    except ArithmeticError:
        return np.nan


def _mpmath(method: str, case: Case) -> tuple[np.ndarray, np.ndarray]:
    values = np.array([_mpmath_value(method, case.formula, t) for t in case.t])
    return values, np.isfinite(values)


def _nilt(case: Case) -> tuple[np.ndarray, np.ndarray]:
    import nilt

    with np.errstate(all="ignore"):
        values = nilt.invert(case.F, case.t, method="DeHoog")
    return values, np.isfinite(values)


def _accuracy(name: str, solver: Solver, sample: slice = slice(None)) -> list[object]:
    errors, claimed = [], []
    for case in COMPARISON.values():
        case = case._replace(t=case.t[sample])
        values, converged = solver(case)
        errors.extend(case.errors(values))
        claimed.extend(converged)
    error, claim = np.array(errors), np.array(claimed)
    shares = np.mean(error <= 1e-8), np.mean(~claim), np.mean(claim & ~(error <= 1e-6))
    return [name, len(error), *(f"{share:.1%}" for share in shares)]


def _accuracy_rows() -> Iterator[list[object]]:
    for method in ("auto", "talbot", "dehoog", "stehfest"):
        yield _accuracy(f"invert, {method}", partial(_ours, method))
    for method in MPMATH_METHODS:
        yield _accuracy(f"mpmath, {method}", partial(_mpmath, method), MPMATH_SAMPLE)
    if find_spec("nilt"):
        yield _accuracy("nilt, de Hoog", _nilt)


def _double_pole(s):
    return 1 / (s + 1) ** 2


def _time_rows(digits: int | None) -> Iterator[list[object]]:
    """Time each solver on 200 times. mpmath's cost is the same at every time, so its slow methods get ten."""
    t = COMPARISON["double pole"].t

    def with_mpmath(method: str, times: np.ndarray) -> list:
        with mp.workdps(digits or 15):
            return [mp.invertlaplace(_double_pole, time, method=method) for time in times]

    jobs = [("invert", lambda: invert(_double_pole, t, digits=digits).value, t)]
    jobs.append(("mpmath, cohen (its default)", partial(with_mpmath, "cohen", t), t))
    for method in MPMATH_METHODS[1:]:
        jobs.append((f"mpmath, {method} (20 × ten times)", partial(with_mpmath, method, t[::20]), t[::20]))
    if digits is None and find_spec("nilt"):
        import nilt

        jobs.append(("nilt, de Hoog", partial(nilt.invert, _double_pole, t, method="DeHoog"), t))
    ours, *_ = taken = race(*(job for _, job, _ in jobs), budget=3)
    for (name, job, times), best in zip(jobs, taken, strict=True):
        values = job()
        with mp.workdps(70):
            error = max(abs(value - time * mp.exp(-time)) for value, time in zip(values, times, strict=True))
        duration = best * len(t) / len(times)
        yield [name, f"{float(error):.0e}", milliseconds(duration), f"{duration / ours:,.1f}×"]


def main() -> None:
    header = ["solver", "points", "within 1e-8", "flagged", "silently wrong"]
    print_table("Laplace inversion: 14 transforms, default options", header, _accuracy_rows())
    header = ["largest error", "time", "over ours"]
    print_table("1/(s+1)² at 200 times", ["in double precision", *header], _time_rows(None))
    print_table("1/(s+1)² at 200 times, 50 digits", ["at 50 digits", *header], _time_rows(50))
    if not find_spec("nilt"):
        print("\nnilt-python is not installed; the `bench` extra has it.")


if __name__ == "__main__":
    main()
