"""Pairs: one cycle of the workload, on a sheet for each phase.

After Figure 1 of Brill and Hlynka: the order of events is theirs, and the times are ours. The work falls at
slope 1. An arrival adds one service time, or two if it releases a held customer, and a pair leaves one
held.
"""

from typing import Any

import numpy as np

from transient.plots import panels

# When, what, and the service time of each customer that it brings.
ARRIVALS = [
    (0.9, "single", [1.6]),
    (1.7, "pair", [1.4, 0.9]),
    (3.0, "single", [1.0]),
    (4.4, "single", [1.2]),
    (5.7, "pair", [1.0, 0.7]),
    (7.0, "pair", [0.8, 1.1]),
    (10.6, "single", [0.8]),
]
END = 13.2
PARAMETERS = {"arrivals": ARRIVALS}


def last_departures() -> list[float]:
    """After each arrival, when the server will have finished, found customer by customer as a check."""
    services = [service for _, _, brought in ARRIVALS for service in brought]
    arrived = np.cumsum([len(brought) for _, _, brought in ARRIVALS])
    joined = arrived - [kind == "pair" for _, kind, _ in ARRIVALS]
    entries = np.repeat([time for time, _, _ in ARRIVALS], np.diff(joined, prepend=0))
    return [max(entries[i] + sum(services[i:count]) for i in range(count)) for count in joined]


def draw() -> tuple[Any, dict[str, Any]]:
    held_sheet, clear_sheet = sheets = panels(2, 1, height=3.2, sharex=True, sharey=True)
    paths: dict[Any, list[tuple[float, float]]] = {clear_sheet: [], held_sheet: []}
    sheet, now, work, held, finishes = clear_sheet, 0.0, 0.0, 0.0, []
    for time, kind, services in [*ARRIVALS, (END, "", [])]:
        left = max(work - (time - now), 0)
        paths[sheet] += [(now, work), (min(now + work, time), left), (time, left), (np.nan, np.nan)]
        if kind:
            now, work, held = time, left + held + services[0], sum(services[1:])
            sheet = held_sheet if held else clear_sheet
            sheet.annotate(
                "",
                (now, work),
                (now, left),
                arrowprops={"arrowstyle": "->", "lw": 0.6, "shrinkA": 0, "shrinkB": 0, "mutation_scale": 7},
            )
            sheet.annotate(kind, (now, work), (0, 3), textcoords="offset points", ha="center", size=7)
            finishes.append(now + work)
    for ax, phase in zip(sheets, ("held", "clear"), strict=True):
        ax.plot(*np.transpose(paths[ax]), label=phase, clip_on=False, zorder=3)
        ax.set(ylabel=f"workload, {phase}", xlim=(0, END), ylim=(0, 3.6))
    clear_sheet.set_xlabel("time $t$")
    return held_sheet.figure, {
        "path against the departure times": (np.subtract(finishes, last_departures()), 1e-12)
    }
