import dataclasses
import math

import numpy as np
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st

from inversion import AccuracyWarning
from transient import ProductionInventory, StartupQueue, UnstableError
from transient.laws import Deterministic, Erlang, Exponential, HyperExponential

PAPER = ProductionInventory(
    demand_rate=0.7,
    production_time=Exponential(1),
    startup_rate=0.45,
    holding_cost=1.3,
    backlog_cost=4,
    setup_cost=2.5,
)


def plant(**changes):
    return dataclasses.replace(PAPER, **changes)


@pytest.mark.parametrize(
    ("policy", "cost"),
    [((6, 2), 6.748450203), ((5, 0), 8.094152522), ((3, -2), 11.8207742), ((4, -1), 9.621166234)],
)
def test_published_costs(policy, cost):
    assert PAPER.long_run(*policy).cost == pytest.approx(cost, rel=5e-10)
    late = PAPER.over_time([3e3, 1e7], *policy).cost
    assert late.converged.all()
    np.testing.assert_allclose(late.value, cost, rtol=2e-9)


@pytest.mark.parametrize(("held", "producing"), [(4, False), (-3, False), (1, True)])
def test_curves_match_the_forward_equations(held, producing):
    law, t = Erlang(3, mean=1.6), [9, 0, 0.3, 40]
    result = plant(production_time=law, fixed_cost=2).over_time(t, 4, -1, held, producing=producing)
    queue = StartupQueue(arrival_rate=0.7, service=law, threshold=5, startup_rate=0.45)
    truth = queue.solve(t, 4 - held, "busy" if producing else "idle", n_max=150, method="ode", tol=1e-10)
    net = 4 - np.arange(151)
    stock, backlog, setups = truth.p @ net.clip(0), truth.p @ (-net).clip(0), 0.7 * truth.joint[:, 4, 0]
    cost = 2 + 1.3 * stock + 4 * backlog + 2.5 * setups
    for curve, expected in zip(result[2:], (stock, backlog, setups, cost), strict=True):
        assert curve.converged.all()
        np.testing.assert_allclose(curve.value, expected, rtol=2e-9, atol=2e-9)


def test_fixed_production_time_at_its_jump():
    result = plant(production_time=Deterministic(1)).over_time(1, 0, -1, -1, producing=True)
    assert result.cost.converged
    assert float(result.backlog) == pytest.approx(0.7, abs=1e-6)


@settings(max_examples=25, deadline=None)
@given(
    st.floats(0.1, 0.75),
    st.sampled_from([Deterministic(1), Erlang(2, mean=1), HyperExponential([0.5, 0.5], [2, 2 / 3])]),
    st.sampled_from([0.2, 2, math.inf]),
    st.floats(0.05, 20),
    st.floats(0, 60),
)
def test_no_policy_on_a_grid_beats_the_best(rate, law, startup_rate, backlog_cost, setup_cost):
    model = ProductionInventory(
        demand_rate=rate,
        production_time=law,
        startup_rate=startup_rate,
        holding_cost=1,
        backlog_cost=backlog_cost,
        setup_cost=setup_cost,
    )
    best, top = model.best_policy(), np.arange(60)
    for threshold in range(1, 40):
        queue = StartupQueue(arrival_rate=rate, service=law, threshold=threshold, startup_rate=startup_rate)
        steady = queue.steady_state(59)
        stock = (top[:, None] - top).clip(0) @ steady.p
        setups = rate * steady.joint[threshold - 1, 0]
        costs = stock + backlog_cost * (steady.mean - top + stock) + setup_cost * setups
        assert best.cost <= costs.min() + 1e-10


def test_a_dear_setup_gives_the_economic_production_quantity():
    best = plant(setup_cost=1e8).best_policy()
    lot = math.sqrt(2 * 1e8 * 0.7 * 0.3 * (1 / 1.3 + 1 / 4))
    assert best.max_stock - best.restart_stock == pytest.approx(lot, abs=4)
    assert best.restart_stock == pytest.approx(-lot * 1.3 / 5.3, abs=8)


def test_an_infinite_variance_has_costs_over_time_only():
    heavy = plant(production_time=scipy.stats.lomax(1.5, scale=0.5))
    assert heavy.long_run(3, 1).cost == math.inf
    assert dataclasses.replace(heavy, backlog_cost=0).long_run(3, 1).cost < 5
    assert heavy.over_time(5, 3, 1).cost.converged
    with pytest.raises(ValueError, match="infinite variance"):
        heavy.best_policy()


def test_misses_are_flagged():
    with pytest.warns(AccuracyWarning, match="stock, backlog or cost"):
        assert not PAPER.over_time(5, 6, 2, tol=1e-17).cost.converged
    with pytest.warns(AccuracyWarning, match="backlog_cost"):
        plant(backlog_cost=1e14).best_policy()


def test_bad_input():
    with pytest.raises(UnstableError):
        plant(demand_rate=1).best_policy()
    with pytest.raises(ValueError, match="holding_cost must be above 0"):
        plant(holding_cost=0).best_policy()
    with pytest.raises(ValueError, match="restart_stock must be below"):
        PAPER.long_run(3, 3)
    with pytest.raises(ValueError, match="initial_stock must be at most"):
        PAPER.over_time(1, 3, 1, initial_stock=4)
    with pytest.raises(ValueError, match="larger lots"):
        plant(setup_cost=1e20).best_policy()
