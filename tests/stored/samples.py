"""One object of every kind that users can store, and the facts by which it is seen to be whole.

To record a release, run this file with that release installed: ``python samples.py FOLDER``.
"""

import json
import math
import pickle
import subprocess
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import stats

import inversion
import transient
from transient import laws

T = [0.5, 3.0]
COMMANDS = {
    "solve": "solve mg1 --arrival-rate 0.5 --service erlang:2,1 --t 0.5,3 --n-max 3",
    "steady": "steady interrupted --arrival-rate 1 --service-rate 1 --off-rate 0.5 --on-rate 0.4 --n-max 3",
    "check": "check mm1 --arrival-rate 0.5 --service-rate 1 --t 0.5,3",
}
FIELDS = """t x phases method tol p joint tail mean variance error converged escaped value label level phase workload
    passed max_difference reference expected band solution atom density cdf evaluations points values failures
    warnings load steps duration args between time_at arrivals blocked abandoned answered mean_wait utilisation
    totals schedule share gap"""


def build():
    """The objects by name. What a result computes on first use is left uncomputed, unless its name says so."""
    erlang, gamma = laws.Erlang(2, 1), stats.gamma(2.5, scale=0.4)
    rates = {"arrival_rate": 0.4, "service_rate": 1, "off_rate": 0.3, "on_rate": 0.4}
    services = {
        "exponential": laws.Exponential(2),
        "erlang": erlang,
        "hyperexponential": laws.HyperExponential([0.3, 0.7], [1, 3]),
        "phase-type": laws.PhaseType([1, 0], [[-2, 1], [0, -4]]),
        "deterministic": laws.Deterministic(1),
        "empirical": laws.Empirical([0.5, 1, 1, 2]),
        "gamma": gamma,
        "uniform": stats.uniform(0, 2),
        "shifted lognormal": stats.lognorm(0.5, loc=0.25),
    }
    found = {f"MG1, {name}": transient.MG1(arrival_rate=0.5, service=law) for name, law in services.items()}
    found |= {f"law, {name}": found[f"MG1, {name}"].service for name in services}
    queues = {
        "interrupted": transient.InterruptedArrivalQueue(**rates, batch={1: 0.5, 3: 0.5}),
        "interrupted, SciPy batch": transient.InterruptedArrivalQueue(**rates, batch=stats.binom(3, 0.5)),
        "startup": transient.StartupQueue(arrival_rate=0.5, service=erlang, threshold=2, startup_rate=1),
        "vacation": transient.WorkingVacationQueue(
            interarrival=erlang, service_rate=2, vacation_service_rate=0.5, vacation_end_rate=1
        ),
        "GIM1": transient.GIM1(interarrival=gamma, service_rate=2),
        "paired": transient.PairedArrivalQueue(single_rate=1.5, pair_rate=0.9, service_rate=3.7),
        "loss": transient.MergedLossSystem(interarrival=erlang, poisson_rate=1, service_rate=1, servers=3),
        "MM1": transient.MM1(arrival_rate=1, service_rate=2, capacity=5),
        "MMc": transient.MMc(arrival_rate=2, service_rate=1, servers=3),
        "MMc, unlimited": transient.MMc(arrival_rate=2, service_rate=1, servers=math.inf),
        "MarkovQueue": transient.MarkovQueue(
            phases=["up"],
            moves=lambda n, p: [(n + 1, p, 2), (max(n - 1, 0), p, 1.5), (0, p, 0.5)],
            repeats_from=1,
        ),
        "MarkovQueue, capacity": transient.MarkovQueue(
            phases=["up"], moves=lambda n, p: [(n + 1, p, 3 - n), (n - 1, p, n)], repeats_from=3
        ),
    }
    day = transient.Schedule(
        [(1, transient.MMc(arrival_rate=r, service_rate=1, servers=2)) for r in (1, 3, 1)]
    )
    staged = transient.Schedule([(2, transient.MG1(arrival_rate=r, service=erlang)) for r in (0.3, 0.9)])
    plant = transient.ProductionInventory(
        demand_rate=0.7, production_time=erlang, holding_cost=1.3, backlog_cost=4, setup_cost=2.5
    )
    mmc, paired, used = queues["MMc"], queues["paired"], queues["startup"].solve(T, n_max=3)
    assert used.mean.all() and used.p.any()
    with warnings.catch_warnings(action="ignore"):
        swept = transient.sweep(
            lambda rate: transient.MM1(arrival_rate=rate, service_rate=1).steady_state(2), {"rate": [0.5, 2]}
        )
    trapped = transient.MarkovQueue(
        phases=["a", "b", "c"], moves=lambda n, p: [(n, "b", 1), (n, "c", 1)] * (p == "a"), repeats_from=0
    )
    try:
        trapped.steady_state()
    except transient.UnstableError as error:
        found["error, many limits"] = error
    return {
        **found,
        **queues,
        **{f"solution, {name}": queue.solve(T, 1, n_max=3) for name, queue in queues.items()},
        "solution, used": used,
        "solution, one time": mmc.solve(2.0, n_max=3),
        "solution, ode": mmc.solve(T, n_max=3, method="ode"),
        "solution, digits": mmc.solve(T, n_max=1, digits=20),
        "solution, schedule": day.solve(T, n_max=3),
        "solution, schedule by euler": day.solve(T, n_max=3, method="euler"),
        "solution, staged schedule by euler": staged.solve(T, n_max=3, method="euler"),
        "schedule": day,
        "steady state": mmc.steady_state(3),
        "steady state, at arrivals": queues["GIM1"].seen_by_arrivals(2),
        "check": mmc.check(T, n_max=3),
        "check, gamma": found["MG1, gamma"].check(T, n_max=2),
        "curve": mmc.first_passage(T, 4),
        "curve, waiting": mmc.waiting_cdf(T, [0, 1]),
        "curve, distance": mmc.distance_to_steady_state(T),
        "paths": paired.simulate([0, 1, 5, 400], 2, paths=3, rng=1),
        "paths, clock": found["MG1, gamma"].simulate([0, 1, 5, 900], 2, paths=2, rng=2),
        "workload": paired.workload(T, [0.5, 1]),
        "workload, steady": paired.steady_workload([0.5, 1]),
        "cycle means": paired.cycle_means(),
        "arrival shares": queues["vacation"].arrival_shares(),
        "loss probabilities": queues["loss"].loss_probabilities(),
        "inventory": plant,
        "policy": plant.long_run(6, 2),
        "policy over time": plant.over_time(T, 6, 2),
        "sweep": swept,
        "inversion": inversion.invert(lambda s: 1 / (s + 1), T),
        "warning": transient.AccuracyWarning("a miss"),
    }


def build_since_format_2():
    """The kinds that format 1 lacked."""
    erlang, fixed = laws.Erlang(2, 1), laws.Deterministic(1)
    served = transient.Clock(fixed, ["busy"], lambda n, p: [(n - 1, "busy" if n > 1 else "idle", 1)])
    desk = transient.MMc(arrival_rate=3, service_rate=1, servers=3, abandonment_rate=0.5)
    cycle = transient.Schedule([(1, desk), (2, replace(desk, servers=1))], repeat=True, shift_end="finish")
    pool = transient.MGc(arrival_rate=1, service=erlang, servers=2)
    models = {
        "CustomQueue": transient.CustomQueue(
            ["idle", "busy"], lambda n, p: [(n + 1, "busy", 0.5)], [served], 2
        ),
        "MG1, batch": transient.MG1(arrival_rate=0.3, service=erlang, batch=2, capacity=5),
        "GIMc": transient.GIMc(interarrival=erlang, service_rate=1, servers=2),
        "MGc": pool,
        "MGc, fixed": replace(pool, service=fixed),
        "MGc, unlimited": replace(pool, service=stats.uniform(0, 2), servers=math.inf),
        "abandonment": desk,
        "cycle": cycle,
        "schedule of MGc": transient.Schedule([(2, pool), (2, replace(pool, arrival_rate=3))]),
    }
    return {
        **models,
        **{f"solution, {name}": model.solve(T, n_max=3) for name, model in models.items()},
        "solution, uniformisation": desk.solve(T, n_max=3, method="uniformisation"),
        "law, fitted": laws.PhaseType.fit(stats.lognorm(0.8), 2),
        "steady state, MGc": pool.steady_state(3),
        "periodic state": cycle.periodic_state(),
        "paths, long": transient.MG1(arrival_rate=0.8, service=erlang).simulate([0, 1, 4000], rng=1),
        "totals": desk.totals([0, 1, 3], within=0.5),
        "plan": cycle.staffed([0, 1, 3], within=0.5, share=0.8),
    }


def facts(thing):
    """Plain data that tell what `thing` holds and what it can do."""
    if thing is None or isinstance(thing, str | bool):
        return thing
    if isinstance(thing, tuple) and hasattr(thing, "_asdict"):
        return facts(thing._asdict())
    if isinstance(thing, dict):
        return {str(key): facts(value) for key, value in thing.items()}
    if isinstance(thing, list | tuple):
        return list(map(facts, thing))
    if isinstance(thing, np.ndarray | np.generic | int | float):
        return np.asarray(thing, float).tolist()
    found = {"type": type(thing).__name__}
    found |= {name: getattr(thing, name) for name in FIELDS.split() if hasattr(thing, name)}
    if hasattr(thing, "solve"):
        found["answer"] = thing.solve(T, n_max=2).p
    if isinstance(thing, laws.Law):
        found["answer"] = thing.transform([0.5, 2])
    if isinstance(thing, transient.ProductionInventory):
        found["answer"] = thing.long_run(6, 2).cost
    if isinstance(thing, transient.SteadyState) and len(thing.phases) == 1:  # its tail comes from its queue
        found["answer"] = transient.MM1(arrival_rate=1, service_rate=2).solve(0, thing, n_max=9).p
    if isinstance(thing, Exception):
        found["text"] = str(thing)
    return facts(found)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    pickles = {
        name: pickle.dumps(thing, protocol=4) for name, thing in (build() | build_since_format_2()).items()
    }
    (folder / "objects.pickle").write_bytes(pickle.dumps(pickles, protocol=4))
    rows = (f"{json.dumps(name)}: {json.dumps(facts(pickle.loads(data)))}" for name, data in pickles.items())
    (folder / "facts.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")
    pickle.loads(pickles["solution, startup"]).to_csv(folder / "solution.csv")
    for name, line in COMMANDS.items():
        files = ["--quiet", "--csv", folder / f"{name}.csv", "--json", folder / f"{name}.json"]
        subprocess.run([sys.executable, "-m", "transient", *line.split(), *files], check=True)
