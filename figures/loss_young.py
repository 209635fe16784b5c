"""Merged streams: the true loss probabilities against Young's formula.

Ryba's counter-example: one server, fed by an Erlang-2 stream and a Poisson stream. Young's claim, Erlang's
loss formula at the total load, does not depend on how that load is shared. The true losses do, and differ
by stream.
"""

from typing import Any

import numpy as np

from transient import MergedLossSystem
from transient.laws import Erlang
from transient.plots import legend, panels

TOTAL_RATE, SERVICE_RATE = 1.3, 1.1
PARAMETERS = {"total rate": TOTAL_RATE, "service_rate": SERVICE_RATE, "servers": 1, "stages": 2}


def draw() -> tuple[Any, dict[str, Any]]:
    share, mu, ax = np.linspace(0.01, 1, 100), SERVICE_RATE, panels()
    renewal, poisson = share * TOTAL_RATE, (1 - share) * TOTAL_RATE
    systems = [
        MergedLossSystem(interarrival=Erlang(2, mean=1 / a), poisson_rate=b, service_rate=mu, servers=1)
        for a, b in zip(renewal, poisson, strict=True)
    ]
    losses = [system.loss_probabilities() for system in systems]
    for field, label in (
        ("poisson", "Poisson stream"),
        ("renewal", "Erlang stream"),
        ("overall", "both streams"),
    ):
        ax.plot(share, [getattr(loss, field) for loss in losses], label=label)
    ax.plot(share, np.full(len(share), TOTAL_RATE / (TOTAL_RATE + mu)), label="Young's formula")
    ax.set(xlabel="the Erlang stream's share of arrivals", ylabel="loss probability", xlim=(0, 1))
    legend(ax)
    free = mu * (3 * renewal + poisson + mu) / (2 * renewal + poisson + mu) ** 2
    free_on_arrival = (1 - (2 * renewal / (2 * renewal + poisson + mu)) ** 2) / (1 + poisson / mu)
    return ax.figure, {
        "Poisson losses against Ryba's (3)": ([loss.poisson for loss in losses] - (1 - free), 1e-12),
        "Erlang losses against Ryba's (9)": (
            [loss.renewal for loss in losses] - (1 - free_on_arrival),
            1e-12,
        ),
    }
