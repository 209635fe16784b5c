"""Cycles, and the state in which each is like the last."""

import math
import pickle

import numpy as np
import pytest
from scipy import stats

from tests.transient.planning.centre import Centre, desk, steps_of
from tests.transient.support import assert_close
from transient import MG1, MM1, InterruptedArrivalQueue, Schedule, UnstableError
from transient.laws import Erlang

DAY = steps_of((1, 3, 1, 3, 0.5), (0.5, 1, 1, 0, 0.5), (0.5, 0, 1, 1, 0.5))


@pytest.mark.parametrize("shift_end", ["requeue", "finish"])
def test_a_cycle_goes_round_and_tends_to_its_periodic_state(shift_end):
    days, centre = Schedule(DAY, repeat=True, shift_end=shift_end), Centre(DAY * 20, 0, shift_end, levels=26)
    np.testing.assert_allclose(days.solve(5.2, n_max=25).p, centre.p(5.2), rtol=0, atol=1e-9)
    assert_close(days.waiting_cdf(1.9, 2.5), centre.waiting_cdf(1.9, 2.5))
    state = pickle.loads(pickle.dumps(days.periodic_state()))
    assert state.converged
    np.testing.assert_allclose(state.p[:15], centre.p(38)[:15], rtol=0, atol=1e-9)
    table = days.totals([0, 1, 2, 3, 4], state, within=0.3).to_pandas().to_numpy()[:, 2:]
    np.testing.assert_allclose(table[:2], table[2:], rtol=0, atol=1e-8)


def test_a_sine_wave_has_the_known_poisson_limit():
    days = Schedule([(2 * math.pi, lambda t: desk(5 + 3 * math.sin(t), 1, math.inf))], repeat=True)
    p = days.periodic_state().p
    np.testing.assert_allclose(p, stats.poisson.pmf(np.arange(len(p)), 5 - 3 / 2), rtol=0, atol=1e-9)


def test_a_state_that_takes_many_thousand_cycles_to_reach_is_solved_for():
    state = Schedule([(1, MM1(arrival_rate=0.98, service_rate=1))], repeat=True).periodic_state()
    np.testing.assert_allclose(state.p, 0.02 * 0.98 ** np.arange(len(state.p)), rtol=0, atol=1e-9)
    assert state.mean == pytest.approx(49, rel=1e-6)


@pytest.mark.parametrize(
    "make",
    [
        lambda rate: MG1(arrival_rate=rate, service=Erlang(3, 1)),
        lambda rate: InterruptedArrivalQueue(arrival_rate=rate, service_rate=1, off_rate=1, on_rate=1),
    ],
    ids=["stages", "phases"],
)
def test_the_periodic_state_keeps_stages_and_phases(make):
    days = Schedule([(1, make(1.2)), (2, make(0.1))], repeat=True)
    state = days.periodic_state()
    for later in (days.solve(3, state, n_max=9), days.solve(450, n_max=9)):
        np.testing.assert_allclose(later.joint, state.joint[:10], rtol=0, atol=2e-9)


@pytest.mark.parametrize(("quiet", "load"), [(1, 1), (3, 1.5)])
def test_an_overloaded_cycle_has_none(quiet, load):
    with pytest.raises(UnstableError) as refusal:
        Schedule(steps_of((1, 3, 1, 1), (1, quiet, 1, 3)), repeat=True).periodic_state()
    assert refusal.value.load == pytest.approx(load)


def test_what_cannot_repeat_is_refused():
    with pytest.raises(ValueError, match="repeat=True"):
        Schedule(DAY).periodic_state()
    with pytest.raises(ValueError, match="cycle that ends"):
        Schedule([(math.inf, DAY[0][1])], repeat=True)
    with pytest.raises(ValueError, match="limit of 200,000 steps"):
        Schedule(DAY, repeat=True).solve(1e9)
