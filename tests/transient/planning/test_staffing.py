"""The fewest servers for each period, and schedules from a file of counts."""

import io
import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.stored.test_formats import PublicOnly
from tests.transient.planning.centre import desk, steps_of
from tests.transient.support import assert_close
from transient import MG1, MM1, Plan, Schedule
from transient.laws import Erlang
from transient.numerics import progress

FIRST = Schedule([(30, desk(10 / 3, 1 / 3, 1))])


def test_agents_for_a_first_half_hour():
    for servers, share in {12: 0.772384478, 13: 0.8634520448, 14: 0.9232373818}.items():
        assert desk(10 / 3, 1 / 3, servers).totals([0, 30], within=0.33).answered == pytest.approx(
            share, abs=1e-9
        )
    plan = FIRST.staffed([0, 30], within=0.33, share=0.8)
    assert plan.servers.tolist() == [13]
    queue = plan.schedule.steps[0][1]
    assert_close(queue.waiting_cdf(0, 0.33, queue.steady_state()), 0.7949123009)


@settings(max_examples=12)
@given(
    st.lists(st.sampled_from([6, 0, 0.5, 15]), min_size=2, max_size=4),
    st.sampled_from([0, 0.7]),
    st.sampled_from([0.1, 0, 1.5]),
    st.sampled_from([0.8, 0.3, 0.99]),
    st.sampled_from([{}, {"shift_end": "finish"}, {"repeat": True}]),
    st.sampled_from([0, 12]),
)
def test_every_period_meets_the_target_and_none_can_spare_a_server(
    rates, patience, within, share, rules, initial
):
    def day(servers):
        return Schedule([(1, desk(a, 1, c, patience)) for a, c in zip(rates, servers, strict=True)], **rules)

    edges = range(len(rates) + 1)
    plan = day([1] * len(rates)).staffed(edges, within=within, share=share, initial=initial)
    assert plan.schedule == day(plan.servers)
    assert not (plan.totals.answered < share).any()
    for fewer in plan.servers - np.eye(len(rates), dtype=int):
        assert fewer.min() < 0 or (day(fewer).totals(edges, initial, within=within).answered < share).any()


def test_a_backlog_needs_more_servers_in_the_period_that_inherits_it():
    after = [
        Schedule(steps_of((1, rate, 1, 1), (1, 3, 1, 1))).staffed([0, 1, 2], within=0.1, share=0.8).servers[1]
        for rate in (0, 30)
    ]
    assert after[1] > 3 * after[0]


def test_periods_cut_steps_and_leave_the_rest_alone():
    plan = Schedule([(2, MM1(arrival_rate=4, service_rate=1))] * 2).staffed(
        [0.5, 1, 3], within=0.2, share=0.7
    )
    first, second = plan.servers
    cut = [(duration, queue.servers) for duration, queue in plan.schedule.steps]
    assert cut == [(0.5, 1), (0.5, first), (1, second), (1, second), (1, 1)]
    assert (plan.totals.answered >= 0.7).all()


def wave(t, servers=0):
    return desk(4 + 3 * math.sin(2 * t) + 400 * (1.5 < t < 1.51), 1, servers)


def test_a_smooth_day_is_staffed_for_a_burst_that_its_slices_miss():
    plan = Schedule([(2, wave)]).staffed([0, 1, 2], within=0.1, share=0.8)
    first, second = plan.servers.tolist()
    short = Schedule([(2, lambda t: wave(t, first if t < 1 else second - 1))])
    assert short.totals([1, 2], within=0.1).answered < 0.8 <= plan.totals.answered.min()
    assert PublicOnly(io.BytesIO(pickle.dumps(plan))).load().schedule.steps[1][1](1.2) == wave(1.2, second)


def test_a_plan_is_stored_written_and_drawn(tmp_path):
    plan = pickle.loads(pickle.dumps(FIRST.staffed([0, 10, 30], within=0.33, share=0.8)))
    assert isinstance(plan, Plan)
    plan.to_csv(tmp_path / "plan.csv")
    table = np.genfromtxt(tmp_path / "plan.csv", delimiter=",", names=True)
    np.testing.assert_array_equal(table.tolist(), plan.to_pandas())
    assert table["servers"].tolist() == plan.servers.tolist()
    assert plan.plot()[1].lines[0].get_ydata()[::2].tolist() == plan.servers.tolist()


def test_a_long_search_shows_progress_on_a_terminal(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    FIRST.staffed([0, 10, 30], within=0.33, share=0.8)
    assert "staffing" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("schedule", "edges", "share", "message"),
    [
        (FIRST, [0, 30], 80, "for 80% give 0.8"),
        (FIRST, [0, 30], 1, "any number of servers"),
        (FIRST, [0, 31], 0.8, "steps end at 30"),
        (FIRST, np.linspace(0, 30, 2002), 0.8, "limit of 2,000"),
        (
            Schedule(steps_of((30, 30, 1 / 3, 1, 0, 10))),
            [0, 30],
            0.8,
            "from 0 to 30.*only 0.12.*raise capacity",
        ),
        (Schedule([(1, MG1(arrival_rate=1, service=Erlang(2, 1)))]), [0, 1], 0.8, "needs steps of MMc"),
    ],
)
def test_a_target_that_cannot_be_met_says_why(schedule, edges, share, message):
    with pytest.raises(ValueError, match=message):
        schedule.staffed(edges, within=0.3, share=share)


def from_text(folder, text, **options):
    (folder / "calls.csv").write_text(text)
    day = Schedule.from_counts(folder / "calls.csv", lambda rate: desk(rate, 1, 5), **options)
    return [(duration, queue.arrival_rate) for duration, queue in day.steps]


@pytest.mark.parametrize(
    "times", [("23:30", "00:00", "00:30"), ("2026-03-31 23:30", "2026-04-01 00:00", "2026-04-01 00:30")]
)
def test_counts_become_rates_in_the_models_unit(times, tmp_path):
    text = "from,calls,lost\n{},60,1\n{},0,0\n{},90,4\n".format(*times)
    assert from_text(tmp_path, text, column="calls", unit="min") == [(30, 2), (30, 0), (30, 3)]
    assert from_text(tmp_path, text, column=1, unit="h") == [(0.5, 120), (0.5, 0), (0.5, 180)]


def test_a_gap_or_a_repeat_is_named_with_the_keyword_that_settles_it(tmp_path):
    gap, twice = (f"from,calls\n08:00,30\n08:30,60\n09:00,15\n{last},45\n" for last in ("10:00", "09:00"))
    for text, message in ((gap, "10:00.*gaps="), (twice, "09:00.*repeats=")):
        with pytest.raises(ValueError, match=message):
            from_text(tmp_path, text, unit="min")
    assert from_text(tmp_path, gap, unit="min", gaps="zero") == [
        (30, 1),
        (30, 2),
        (30, 0.5),
        (30, 0),
        (30, 1.5),
    ]
    assert from_text(tmp_path, twice, unit="min", repeats="sum") == [(30, 1), (30, 2), (30, 2)]


@pytest.mark.parametrize("queue", [MM1, desk(1, 1, 1), float])
def test_from_counts_needs_a_function_that_makes_queues(queue):
    with pytest.raises(TypeError, match="function of the arrival rate"):
        Schedule.from_counts("calls.csv", queue, unit="min")
