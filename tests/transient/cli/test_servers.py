"""Several servers with a general law, and laws that the command fits."""

import math
from pathlib import Path

import numpy as np
import pytest

from transient import MGc
from transient.laws import PhaseType

MINUTES = np.random.default_rng(1).lognormal(0, 0.6, 200).round(2)
BOOTHS = "solve mgc --arrival-rate 1.5 --servers 3 --t 9"


@pytest.fixture(autouse=True)
def files(run):
    Path("times.csv").write_text("minutes\n" + "\n".join(map(str, MINUTES)))
    Path("day.csv").write_text("from,calls\n08:00,30\n08:30,90\n")


def test_a_fixed_time_holds_those_who_came_within_it(record):
    line = "mgc --counts day.csv --unit min --service det:2 --servers inf"
    assert record(f"solve {line} --t 1,31,60")["mean"] == pytest.approx([1, 4, 6])
    assert record(f"totals {line}")["mean"] == pytest.approx([58 / 30, 176 / 30])


def test_passage_and_waiting_behind_two_stages(record):
    line = "mgc --arrival-rate 0 --service erlang:2,2 --servers 2 --initial 2"
    left = 2 / math.e  # the chance that a service lasts longer than 1
    assert record(f"passage {line} --to 0 --t 1")["value"] == pytest.approx([(1 - left) ** 2])
    assert np.ravel(record(f"waiting {line} --t 0 --x 1")["value"]) == pytest.approx([1 - left**2])


def test_samples_are_refused_with_a_cure_that_works(record, refusal):
    assert "give --service fit:PHASES:LAW" in refusal(f"{BOOTHS} --service times.csv")
    expected = MGc(arrival_rate=1.5, service=PhaseType.fit(MINUTES, 2), servers=3).solve([9]).mean
    assert record(f"{BOOTHS} --service fit:2:times.csv:minutes")["mean"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--service fit:times.csv", "write fit:PHASES:LAW"),
        ("--service fit:2", "write fit:PHASES:LAW"),
        ("--service fit:31:det:1", "limit of 30"),
        ("--service fit:1:times.csv --csv times.csv", "its own file"),
        ("--service det:1 --durations 5 --servers 2,3", "only --arrival-rate may change"),
    ],
)
def test_refusals(refusal, flags, message):
    assert message in refusal(f"{BOOTHS} {flags}")
