"""Start-up: the cost C(M, R) of a production policy, and its optimum.

Borthakur and Gohain's (19) and (20). Production stops when the stock reaches M, and is set up again when it
has fallen to R.
"""

from typing import Any

import numpy as np

from transient import ProductionInventory, StartupQueue
from transient.laws import Exponential
from transient.plots import legend, panels

PLANT = ProductionInventory(
    demand_rate=0.7,
    production_time=Exponential(1),
    startup_rate=0.45,
    holding_cost=1.3,
    backlog_cost=4,
    setup_cost=2.5,
)
PARAMETERS = {"plant": PLANT}


def settled_cost(top: int, restart: int) -> float:
    """The cost after the forward equations have run for a long time."""
    rates = {"arrival_rate": PLANT.demand_rate, "startup_rate": PLANT.startup_rate}
    queue = StartupQueue(service=PLANT.production_time, threshold=top - restart, **rates)  # type: ignore[arg-type]
    late = queue.solve(2000, n_max=120, method="ode")
    stock, setups = top - np.arange(121), PLANT.demand_rate * late.joint[top - restart - 1, 0]
    holding = np.maximum(PLANT.holding_cost * stock, -PLANT.backlog_cost * stock)
    return PLANT.fixed_cost + late.p @ holding + PLANT.setup_cost * setups


def draw() -> tuple[Any, dict[str, Any]]:
    ax, best, gaps = panels(), PLANT.best_policy(), []
    for restart in range(best.restart_stock - 6, best.restart_stock + 3, 2):
        tops = range(max(restart + 1, 2), 14)
        costs = [PLANT.long_run(top, restart).cost for top in tops]
        ax.plot(tops, costs, marker="o", ms=2.5, label=f"$R$ = {restart}".replace("-", "−"))
        gaps += [costs[i] - settled_cost(tops[i], restart) for i in (0, np.argmin(costs), -1)]
    optimum = f"$C$({best.max_stock}, {best.restart_stock}) = {best.cost:.3f}"
    ax.plot(best.max_stock, best.cost, "k*", ls="", ms=9, mfc="white", mew=0.8, label=optimum)
    ax.set(xlabel="largest stock $M$", ylabel="cost per unit of time $C(M, R)$")
    legend(ax)
    return ax.figure, {"each curve's ends and minimum against the forward equations": (gaps, 1e-6)}
