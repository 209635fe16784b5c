"""A day of 48 half-hour steps with 100 to 500 servers, beside a hand-tuned banded LSODA.

The peer is told in advance how many levels each step needs, has the exact banded Jacobian and a right-hand
side of a few array operations, and runs at the loosest tolerance that still gives an error below 1e-9. It
makes no estimate of its error.
"""

from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import odeint

from benchmarks._measure import milliseconds, peak_megabytes, print_table, race, ratio
from transient import MMc, Schedule

STEP = 0.5
STEPS = 48


def day(service_rate: float, load: float) -> list[MMc]:
    """Staff follow demand an hour late, so that the queue is overloaded while demand climbs."""
    hours = STEP * np.arange(STEPS)
    servers = np.round(300 - 200 * np.cos(2 * np.pi * (hours - 3) / 24))
    demand = load * (300 - 200 * np.cos(2 * np.pi * (hours - 2) / 24))
    return [
        MMc(arrival_rate=offered * service_rate, service_rate=service_rate, servers=int(staff))
        for offered, staff in zip(demand, servers, strict=True)
    ]


def lsoda(queues: list[MMc], levels: list[int], each: int, rtol: float) -> NDArray:
    """p[time, n] at `each` times in every step."""
    out, p = np.zeros((STEPS, each, max(levels))), np.zeros(max(levels))
    p[0] = 1
    for queue, count, rows in zip(queues, levels, out, strict=True):
        birth, deaths = queue.arrival_rate, queue.service_rate * np.minimum(np.arange(count), queue.servers)
        band = np.array([deaths, -birth - deaths, np.full(count, birth)])
        flow, change = np.zeros(count + 1), np.empty(count)

        def slope(p: NDArray, _: float, birth=birth, deaths=deaths[1:], flow=flow, change=change) -> NDArray:  # type: ignore[no-untyped-def]
            np.multiply(p, birth, out=flow[1:])
            flow[1:-1] -= deaths * p[1:]
            return np.subtract(flow[:-1], flow[1:], out=change)

        times = np.linspace(0, STEP, each + 1)
        options = {"ml": 1, "mu": 1, "rtol": rtol, "atol": rtol / 100, "mxstep": 10**6}
        rows[:, :count] = odeint(slope, p[:count], times, Dfun=lambda *_, band=band: band, **options)[1:]
        p = rows[-1]
    return out.reshape(STEPS * each, -1)


def compare(service_rate: float, load: float, each: int) -> tuple[object, ...]:
    queues = day(service_rate, load)
    schedule = Schedule([(STEP, queue) for queue in queues])
    t = STEP * np.arange(1, STEPS * each + 1) / each
    solution = schedule.solve(t)
    exact = lsoda(queues, [solution.p.shape[1] + 200] * STEPS, each, 1e-12)
    beyond = np.cumsum(exact[:, ::-1], axis=1)[:, ::-1].reshape(STEPS, each, -1).max(axis=1)
    needed = np.count_nonzero(beyond > 1e-11, axis=1) + 10
    levels = np.maximum(needed, np.append(0, needed[:-1])).tolist()

    def error(p: NDArray) -> float:
        return float(np.abs(p - exact[:, : p.shape[1]]).max())

    peers = (partial(lsoda, queues, levels, each, 10.0 ** (-k / 2)) for k in range(14, 24))
    peer = next(peer for peer in peers if error(peer()) < 1e-9)
    ours, theirs = race(lambda: schedule.solve(t).mean, peer, budget=2)
    return (
        f"{60 / service_rate:g} min",
        sum(queue.load > 1 for queue in queues),
        len(t),
        solution.p.shape[1],
        solution.method,
        milliseconds(ours),
        milliseconds(theirs),
        f"**{ratio(theirs / ours)}**",
        f"{error(solution.p):.0e}",
        f"{error(peer()):.0e}",
        f"{peak_megabytes(lambda: schedule.solve(t).mean):.0f} MB",
    )


def main() -> None:
    header = ["mean service", "overloaded steps", "times", "levels", "route", "Schedule", "LSODA"]
    header += ["ahead", "error", "LSODA's error", "memory"]
    cases = [
        (12, 0.93, 1),
        (12, 0.93, 6),
        (12, 0.93, 30),
        (12, 0.86, 6),
        (2, 0.93, 6),
        (30, 0.93, 6),
        (30, 0.7, 1),
    ]
    print_table("A day of 48 steps", header, (compare(*case) for case in cases))


if __name__ == "__main__":
    main()
