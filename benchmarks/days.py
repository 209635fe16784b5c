"""Totals and staffing for a call centre's day, beside a plain `solve` of the same day.

The day has 168 steps of five minutes, with 80 to 330 servers and callers who give up. Its rates are made up. Staff
change with every step, so each has waits that cross a change.
"""

from collections.abc import Callable, Iterator

import numpy as np

from benchmarks._measure import milliseconds, peak_megabytes, print_table, race, ratio
from transient import MMc, Schedule

STEPS, STEP, WITHIN = 168, 5.0, 1 / 3  # minutes


def days(count: int, shift_end: str = "requeue") -> Schedule:
    """Two humps of demand, and staff who follow it a little late."""
    hours = STEP * (np.arange(STEPS) + 0.5) / 60

    def humps(late: float) -> np.ndarray:
        shape = np.exp(-(((hours - late - 3.5) / 2.2) ** 2)) + 0.8 * np.exp(
            -(((hours - late - 9) / 2.8) ** 2)
        )
        return 80 + 250 * (shape - shape.min()) / np.ptp(shape)

    steps = [
        (
            STEP,
            MMc(
                arrival_rate=0.97 * load / 5, service_rate=1 / 5, servers=round(staff), abandonment_rate=1 / 4
            ),
        )
        for load, staff in zip(humps(0), humps(0.1), strict=True)
    ]
    return Schedule(steps * count, shift_end=shift_end)


def works(schedule: Schedule) -> dict[str, Callable[[], object]]:
    edges = np.arange(0, schedule.duration + 1, 30)
    return {
        "solve": lambda: schedule.solve(edges[1:]).mean,
        "totals": lambda: schedule.totals(edges, within=WITHIN),
        "staffed": lambda: schedule.staffed(edges, within=WITHIN, share=0.8),
    }


def rows() -> Iterator[tuple[str, ...]]:
    day, week, finishing = works(days(1)), works(days(7)), works(days(1, "finish"))
    times = np.reshape(race(*day.values(), *week.values(), *finishing.values(), budget=1.5), (3, -1))
    for name, (short, long, other) in zip(day, times.T, strict=True):
        yield (
            name,
            *(milliseconds(short), ratio(short / times[0, 0]), milliseconds(long), ratio(long / short)),
            f"{peak_megabytes(week[name]):.0f} MB",
            *(milliseconds(other), ratio(other / times[2, 0])),
        )


def main() -> None:
    header = ["work", "a day", "over solve", "a week", "over a day", "memory for a week"]
    print_table("A day of 168 steps, in 28 half hours", [*header, '`"finish"`', "over its solve"], rows())


if __name__ == "__main__":
    main()
