"""Questions that cross the changes of a schedule."""

import datetime
import itertools
import math
import pickle
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from tests.transient.planning.centre import Centre, assert_totals, desk, steps_of
from tests.transient.support import assert_close
from transient import MG1, GIMc, MMc, Schedule, StartupQueue
from transient.laws import Erlang, Exponential
from transient.numerics import progress

SHIFT = steps_of((4, 0.5, 0.2, 3), (6, 0.5, 0.2, 1), (5, 0.5, 0.2, 0))
ENDS = ["requeue", "finish"]


def test_a_cold_start():
    schedule = Schedule(steps_of((10, 2, 10, 0), (math.inf, 2, 10, 1)))
    assert schedule.solve(12, 1).mean == pytest.approx(5.8949918767, abs=1e-8)
    assert_close(schedule.waiting_cdf(5, 6, 1), 0.4551098441)
    assert_close(schedule.first_passage(13, 0, 1), 0.6930010624)


@pytest.mark.parametrize(
    ("shift_end", "means", "chance"),
    [
        ("requeue", [4.6628321021, 6.4759291223, 8.9759291223], 0.2019551975),
        ("finish", [4.6628321021, 5.5476973461, 7.2885292549], 0.2162309042),
    ],
)
def test_the_end_of_a_shift(shift_end, means, chance):
    schedule = Schedule(SHIFT, shift_end=shift_end)
    np.testing.assert_allclose(schedule.solve([4, 10, 15], 5).mean, means, rtol=0, atol=1e-8)
    assert_close(schedule.waiting_cdf(3, 4, 5), chance)
    assert schedule.check([5, 15], 5).passed
    paths = pickle.loads(pickle.dumps(schedule.simulate([4, 10, 15], 5, paths=5000, rng=1)))
    assert (np.abs(paths.level.mean(axis=0) - means) < 4 * paths.level.std(axis=0) / 5000**0.5).all()
    with pytest.raises(ValueError, match="workload is not offered"):
        paths.workload.any()


def test_help_is_on_its_way():
    steps = steps_of((30, 8, 0.25, 30), (30, 8, 0.25, 45))
    assert_close(Schedule(steps).waiting_cdf(29.9, 1 / 3, 30), 0.4764646401)
    assert_close(steps[0][1].waiting_cdf(29.9, 1 / 3, 30), 0.1372177347)


@st.composite
def days(draw):
    row = st.tuples(
        st.sampled_from([0.25, 0.5, 0.83]),
        st.sampled_from([2, 0, 0.7]),
        st.sampled_from([1, 1.9]),
        st.integers(0, 3),
        st.sampled_from([0.6, 0]),
        st.sampled_from([None, None, 3, 5]),
    )
    return steps_of(*draw(st.lists(row, min_size=1, max_size=2)), (0.5, 1, 1, draw(st.integers(1, 3))))


@settings(max_examples=15)
@given(days(), st.sampled_from(ENDS), st.integers(0, 2), st.floats(0, 1), st.sampled_from([0.25, 0, 0.9]))
def test_any_day_matches_dense_matrices(steps, shift_end, initial, part, x):
    schedule, centre = Schedule(steps, shift_end=shift_end), Centre(steps, initial, shift_end, levels=26)
    t, end = part * schedule.duration, schedule.duration
    for method in ("auto", "euler", "uniformisation"):
        solution = schedule.solve(t, initial, n_max=25, method=method)
        assert np.abs(solution.p - centre.p(t)).max() <= solution.error + 1e-13
        assert_close(schedule.first_passage(end, 1, initial, method=method), centre.p(end, stop=1)[1])
    assert_close(schedule.waiting_cdf(t, x, initial), centre.waiting_cdf(t, x))
    assert_totals(schedule.totals([t / 2, 0.9 * end, end], initial, within=x), centre)


def by_customers(steps, finish, within, rng):
    """One day from empty, customer by customer: how many arrive, are answered in time and give up, and their wait."""
    line, serving, now, counts = (
        [],
        [],
        0.0,
        np.zeros(4),
    )  # a customer is an arrival time, or None once answered
    for duration, q in [*steps, (math.inf, desk(0, 1, steps[-1][1].servers, 0.5))]:
        end = now + duration
        while len(serving) > q.servers and not finish:
            line.insert(0, serving.pop())
        while True:
            while line and len(serving) < q.servers:
                if (came := line.pop(0)) is not None:
                    counts += 0, now - came <= within, 0, now - came
                serving.append(None)
            rates = q.arrival_rate, len(serving) * q.service_rate, len(line) * q.abandonment_rate
            if not sum(rates) or (now := now + rng.exponential(1 / sum(rates))) > end:
                break
            if (draw := rng.random() * sum(rates)) < rates[0]:
                line.append(now)
                counts[0] += 1
            elif draw < rates[0] + rates[1]:
                serving.pop()
            elif (came := line.pop(int(rng.random() * len(line)))) is not None:
                counts += 0, 0, 1, now - came
        now = end
    return counts


@pytest.mark.parametrize("shift_end", ENDS)
def test_the_fates_match_a_simulation_of_each_customer(shift_end):
    steps, rng = steps_of((1, 9, 1, 6, 0.5), (1, 6, 1, 1, 0.5), (1, 4, 1, 3, 0.5)), np.random.default_rng(1)
    counts = np.array([by_customers(steps, shift_end == "finish", 0.4, rng) for _ in range(1200)])
    totals = Schedule(steps, shift_end=shift_end).totals([0, 3], within=0.4)
    expected = totals.arrivals * [1, *totals.answered, *totals.abandoned, *totals.mean_wait]
    assert (np.abs(counts.mean(axis=0) - expected) < 4 * counts.std(axis=0) / 1200**0.5).all()


@pytest.mark.parametrize(("question", "label"), [("solve", "solving"), ("simulate", "simulating")])
def test_many_steps_show_progress_on_a_terminal(question, label, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    getattr(Schedule(SHIFT), question)(15)
    assert re.search(f"{label}: .*1/3", capsys.readouterr().err)


def test_a_wait_follows_a_change_in_the_speed_of_stages():
    steps = [(1, MG1(arrival_rate=0, service=Erlang(3, mean))) for mean in (3, 1)]
    done = stats.poisson.sf(2, 1 + 3 * np.array([0.25, 4.5]))  # three stages end by the time 0.5 + x
    assert_close(Schedule(steps).waiting_cdf(0.5, [0.75, 5], initial=1), done)


def test_a_passage_of_a_system_with_phases_is_unchanged_by_cuts():
    queue, t = StartupQueue(arrival_rate=0.8, service=Erlang(2, 1), threshold=2), [1, 2.5, 6]
    assert_close(Schedule([(1.5, queue)] * 4).first_passage(t, 4), queue.first_passage(t, 4).value, 2e-9)


@pytest.mark.parametrize("n_max", [3, None])
def test_inversion_keeps_a_backlog_above_the_capacity_of_a_model_without_formulas(n_max):
    rates = {"service_rate": 1, "servers": 1}
    steps = [(2, GIMc(interarrival=Exponential(3), **rates, capacity=room)) for room in (None, 2)]
    expected = Centre(steps_of((2, 3, 1, 1), (2, 3, 1, 1, 0, 2)), levels=45).p(4)
    solution = Schedule(steps).solve(4, n_max=n_max, method="euler")
    np.testing.assert_allclose(solution.p[:4], expected[:4], rtol=0, atol=1e-9)
    assert solution.mean == pytest.approx(expected @ np.arange(45), abs=1e-7)


@pytest.mark.parametrize("shift_end", ENDS)
def test_uniformisation_keeps_tiny_probabilities_and_bounds_its_error(shift_end):
    # With patience as long as a service, the level is Poisson whatever the staff.
    schedule = Schedule(steps_of((1, 4, 1, 5, 1), (1, 1, 1, 2, 1)), shift_end=shift_end)
    expected = stats.poisson.pmf(np.arange(151), 1 + (4 * -math.expm1(-1) - 1) / math.e)
    solution = schedule.solve(2, n_max=150, method="uniformisation")
    assert expected[-1] < 1e-230
    np.testing.assert_allclose(solution.p, expected, rtol=1e-11)
    assert np.abs(solution.p - expected).sum() <= solution.error < 1e-11
    closed = Schedule(steps_of((1, 4, 1, 0), (1, 1, 1, 0)), shift_end=shift_end)
    passage = closed.first_passage(2, 120, method="uniformisation")
    assert passage.value == pytest.approx(stats.poisson.sf(119, 5), rel=1e-11, abs=0)


@pytest.mark.parametrize("method", ["auto", "euler", "talbot", "uniformisation"])
def test_a_check_inverts_on_one_side_only(method, monkeypatch):
    schedule = Schedule(SHIFT)
    check = schedule.check([3, 12], 5, method=method)
    assert check.passed
    assert ("inversion" if method == "uniformisation" else "forward equations") in repr(check)
    true = MMc._moves
    monkeypatch.setattr(MMc, "_moves", lambda *given: [(n, to, 1.001 * rate) for n, to, rate in true(*given)])
    assert not pickle.loads(pickle.dumps(schedule)).check([3, 12], 5, method=method).passed


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: Schedule(itertools.cycle(SHIFT)), "repeat=True"),
        (lambda: Schedule(itertools.repeat(SHIFT[0])), "limit of 200,000"),
        (lambda: Schedule(SHIFT, repeat=5), "steps \\* 5"),
        (lambda: Schedule(SHIFT, shift_end="stop"), "'requeue', 'finish'"),
        (lambda: Schedule([(1, MG1(arrival_rate=1, service=Erlang(2, 1)))], shift_end="finish"), "MMc"),
        (
            lambda: Schedule(steps_of((1, 1, 1, math.inf), (1, 1, 1, 2)), shift_end="finish").solve(2),
            "cannot cut",
        ),
        (lambda: Schedule([(np.timedelta64(3, "ns"), SHIFT[0][1])]), "unit of the rates"),
        (lambda: Schedule(SHIFT).totals([datetime.time(8), datetime.time(9)]), "unit of the rates"),
        (lambda: Schedule(SHIFT).totals([0, 16]), "between reaches 16"),
        (lambda: Schedule(SHIFT).waiting_cdf(16, 1), "t reaches 16"),
    ],
)
def test_bad_input_names_its_cure(ask, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ask()
