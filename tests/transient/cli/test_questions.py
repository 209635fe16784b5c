"""Passage, waiting, rare events and the steady state's error, against closed forms."""

import math
import os
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from transient.cli.formats import small_digits

MM1 = "mm1 --arrival-rate 0.5 --service-rate 1"


def column(out, name):
    head, *rows = map(str.split, out.split("\n\n")[1].splitlines())
    return [row[head.index(name)] for row in rows]


def test_passage_to_the_first_arrival_is_exponential(run, record):
    line = f"passage {MM1} --t 2,0,1 --to 1"
    assert column(run(f"{line} --csv a.csv")[1], "probability") == [
        f"{1 - math.exp(-t / 2):.8f}" for t in (2, 0, 1)
    ]
    assert Path("a.csv").read_text().startswith("t,value,error,converged\n2.0,0.63212055")
    assert record(f"{line} --initial 3 --direction up")["value"] == [1, 1, 1]


def test_waiting_in_the_steady_state_has_a_row_for_each_time_and_wait(run, record):
    line = f"waiting {MM1} --t 1,7 --x 0:2:3 --initial steady"
    exact = [1 - math.exp(-x / 2) / 2 for x in range(3)]
    out = run(f"{line} --csv a.csv --latex a.tex --plot a.svg")[1]
    assert (column(out, "t"), column(out, "x")) == (list("111777"), list("012012"))
    np.testing.assert_allclose(np.array(column(out, "probability"), float), exact * 2, atol=1e-7)
    np.testing.assert_allclose(record(line)["value"], [exact] * 2, atol=1e-9)
    assert sorted(os.listdir()) == ["a.csv", "a.svg", "a.tex"]


@pytest.mark.parametrize("line", [f"passage {MM1} --to 5 --method uniformisation", f"waiting {MM1} --x 1"])
def test_a_curve_that_misses_its_tolerance_writes_nothing(run, line):
    status, out, _ = run(f"{line} --t 30 --tol 1e-15 --csv a.csv")
    assert (status, column(out, "converged"), os.listdir()) == (3, ["NO"], [])


def test_uniformisation_prints_eight_digits_of_a_rare_passage(run):
    line = f"passage {MM1} --t 10 --to 50"
    assert column(run(f"{line} --method uniformisation")[1], "probability") == ["3.8468422e-36"]
    assert r"$3.8468422 \times 10^{-36}$" in run(f"{line} --method uniformisation --latex -")[1]
    assert column(run(line)[1], "probability") == ["0.00000000"]


def test_uniformisation_prints_eight_digits_of_a_rare_level_and_of_the_tail(run):
    line = "solve mmc --arrival-rate 1 --service-rate 1 --servers inf --method uniformisation"
    out, law = run(f"{line} --t 1 --levels 20,130,200")[1], stats.poisson(1 - math.exp(-1))
    for n in 20, 130:
        assert column(out, f"p_{n}") == [f"{law.pmf(n):.7e}"]
    assert column(out, "p_200") == ["0.00000000"]
    assert column(run(f"{line} --t 1e-9 --n-max 2")[1], "tail") == ["1.6666667e-28"]


def test_a_start_that_was_cut_off_promises_no_tiny_probability(run):
    out = run(f"solve {MM1} --t 1 --initial steady --levels 60 --method uniformisation")[1]
    assert column(out, "p_60") == ["0.00000000"]


@given(st.floats(-300, 0), st.floats(-16, 1), st.floats(-1, 1))
def test_small_digits_are_those_of_any_number_within_the_error(power, relative, side):
    value, error = 10**power, 10 ** (power + relative)
    if (text := small_digits(value, error, 8)) != "?":
        half = Decimal(5).scaleb(Decimal(text).as_tuple().exponent - 1)
        assert abs(Decimal(text) - Decimal(value) - Decimal(side) * Decimal(error)) <= half


def test_a_steady_state_shows_its_own_error(run, record):
    assert 0 < record(f"steady {MM1}")["error"] < 1e-13
    line = "steady mm1 --arrival-rate 0.999999999999 --service-rate 1 --n-max 1 --csv a.csv"
    status, out, _ = run(line)
    assert (status, os.listdir()) == (3, [])
    assert "mean 1.00e+12," in out
    assert "NOT CONVERGED" in out
    assert (run(f"{line} --force")[0], os.listdir()) == (3, ["a.csv"])


@pytest.mark.parametrize(
    ("model", "p"),
    [
        # A batch fills the one place, and then the law of a service does not matter.
        ("mg1 --arrival-rate 2 --service gamma:3,scale=0.5 --batch 1:0.5,3:0.5 --capacity 1", [1 / 4, 3 / 4]),
        ("mg1 --arrival-rate 1 --service exp:1 --batch 2 --capacity 2", [1 / 4, 1 / 4, 1 / 2]),
        # If those who wait leave as fast as those in service, the level is Poisson, whatever the servers.
        (
            "mmc --arrival-rate 2 --service-rate 1 --servers 1 --abandonment-rate 1",
            stats.poisson.pmf(range(6), 2),
        ),
        (
            "mmc --arrival-rate 2 --service-rate 9 --servers 0 --abandonment-rate 1",
            stats.poisson.pmf(range(6), 2),
        ),
        ("gimc --interarrival exp:2 --service-rate 1 --servers 3", [1 / 9, 2 / 9, 2 / 9]),
        ("gimc --interarrival det:1 --service-rate 1 --servers 1 --capacity 1", [1 / math.e, 1 - 1 / math.e]),
    ],
)
def test_batches_capacities_and_servers_reach_the_model(record, model, p):
    np.testing.assert_allclose(record(f"steady {model}")["p"][: len(p)], p, atol=1e-9)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"passage {MM1} --t 1", "--to"),
        (f"passage {MM1} --t 1 --to 1.5", "--to must"),
        (f"passage {MM1} --t 1 --to 2 --method talbot", "--method"),
        (f"waiting {MM1} --t 1 --x -1", "--x"),
        ("waiting paired --single-rate 1 --pair-rate 1 --service-rate 4 --t 1 --x 1", "PairedArrivalQueue"),
    ],
)
def test_a_bad_question_is_refused(refusal, line, words):
    assert words in refusal(line)
