"""Schedules from flags and from counts, their totals and their staff."""

import inspect
import math
import os
import re
from pathlib import Path

import numpy as np
import pytest

from tests.transient.cli.test_questions import column
from transient import MMc, Schedule
from transient.cli.schedules import READING
from transient.files.counts import read_counts

DAY = "from,calls\n08:00,30\n08:30,90\n09:00,45\n"
CENTRE = "mmc --counts day.csv --unit min --service-rate 0.5 --abandonment-rate 0.2"
TARGET = "--within 0.25 --share 0.8"
STEPS = "mmc --durations 1,2 --arrival-rate 3,1 --service-rate 1"
MAKER = """from transient import MMc
def centre(rate):
    return MMc(arrival_rate=rate, service_rate=0.5, servers=5, abandonment_rate=0.2)
"""


@pytest.fixture(autouse=True)
def files(run):
    Path("day.csv").write_text(DAY)
    Path("m.py").write_text(MAKER)


def day(*servers, **manner):
    queues = (
        MMc(arrival_rate=rate, service_rate=0.5, servers=c, abandonment_rate=0.2)
        for rate, c in zip((1, 3, 1.5), servers, strict=True)
    )
    return Schedule([(30, queue) for queue in queues], **manner)


def test_typed_steps_carry_the_level_over(record):
    first = 3 * (1 - math.exp(-1))
    found = record(f"solve {STEPS} --servers inf --t 1,3")
    assert found["mean"] == pytest.approx([first, 1 + (first - 1) * math.exp(-2)])
    assert [step["parameters"]["arrival_rate"] for step in found["parameters"]["steps"]] == [3, 1]
    assert record(f"solve {STEPS} --servers inf --t 1 --initial steady")["mean"] == pytest.approx([3])


def test_one_duration_serves_every_step_of_a_cycle(record):
    line = "solve mmc --durations 1 --arrival-rate 3,0 --service-rate 1 --servers inf --repeat --initial periodic"
    assert record(f"{line} --t 0,20")["mean"] == pytest.approx([3 / (math.e + 1)] * 2)


@pytest.mark.parametrize(("flag", "mean"), [("", 1 / math.e), ("--shift-end finish", math.exp(-3))])
def test_the_end_of_a_shift_stops_a_service_or_not(record, flag, mean):
    line = (
        f"solve mmc --durations 1,2 --arrival-rate 0 --service-rate 1 --servers 1,0 --initial 1 --t 3 {flag}"
    )
    assert record(line)["mean"] == pytest.approx([mean])


def test_each_question_follows_the_changes(run, record):
    assert run(f"check {STEPS} --servers 4,2 --t 1,3")[0] == 0
    assert record(f"passage {STEPS} --servers 1 --t 3 --to 1")["value"] == pytest.approx([1 - math.exp(-5)])
    rare = run(f"passage {STEPS} --servers 0 --t 3 --to 100 --method uniformisation")[1]
    assert column(rare, "probability") == [
        f"{sum(5**n / math.factorial(n) for n in range(100, 160)) / math.e**5:.7e}"
    ]
    opening = "mmc --durations 1,inf --arrival-rate 0 --service-rate 1 --servers 0,1 --initial 1"
    assert record(f"waiting {opening} --t 0.5 --x 0.4,1.5")["value"][0] == pytest.approx([0, 1 - 1 / math.e])


def test_totals_print_the_digits_of_the_closed_form(run):
    line = "totals mm1 --arrival-rate 1 --service-rate 1 --capacity 1 --between 0,1,3 --within 0"
    status, out, _ = run(
        f"{line} --csv a.csv --json a.json --latex a.tex --plot a.svg --figures mean-wait,mean"
    )
    full = [1 / 2 - (math.exp(-2 * a) - math.exp(-2 * b)) / (4 * (b - a)) for a, b in [(0, 1), (1, 3)]]
    for name, exact in {
        "mean": full,
        "blocked": full,
        "answered": 1 - np.array(full),
        "arrivals": [1, 2],
    }.items():
        for cell, value in zip(column(out, name), exact, strict=True):
            assert cell == f"{value:.{max(len(cell) - 2, 4)}f}"
    assert (status, len(os.listdir())) == (0, 6)


def test_totals_that_miss_their_tolerance_write_nothing(run):
    status, out, _ = run(f"totals {CENTRE} --servers 5 --tol 1e-15 --csv a.csv")
    assert (status, column(out, "converged")[-1], Path("a.csv").exists()) == (3, "NO", False)


@pytest.mark.parametrize("model", [f"{CENTRE} --servers 5", "m.py --counts day.csv --unit min"])
def test_counts_give_the_schedule_of_the_library(record, model):
    exec(MAKER, names := {})
    exact = Schedule.from_counts("day.csv", names["centre"], unit="min").totals([0, 30, 60, 90], within=0.25)
    found = record(f"totals {model} --within 0.25")
    assert found["answered"] == exact.answered.tolist()
    assert (found["arrivals"], found["start"]) == (pytest.approx([30, 90, 45]), ["08:00", "08:30", "09:00"])


def test_periods_need_not_match_the_intervals(record):
    found = record(f"totals {CENTRE} --servers 3,8,4 --period 40")
    assert (found["between"], found["start"]) == ([0, 40, 80, 90], ["08:00", "08:30+10", "09:00+20"])
    assert found["mean"] == day(3, 8, 4).totals([0, 40, 80, 90]).mean.tolist()
    assert record(f"totals {CENTRE} --servers 5 --repeat --between 90,120,150")["start"] == ["08:00", "08:30"]


def test_rounding_in_the_edges_adds_no_period_and_moves_no_label(record):
    Path("day.csv").write_text("from,calls\n" + "".join(f"8:{5 * i:02},{i % 3}\n" for i in range(12)))
    line = "totals mmc --counts day.csv --unit h --service-rate 9 --servers 2"
    assert record(f"{line} --period 0.25")["start"] == ["8:00", "8:15", "8:30", "8:45"]


def test_a_share_of_no_arrivals_is_a_dash(run):
    out = run("totals mm1 --durations 1 --arrival-rate 1,0 --service-rate 1")[1]
    assert column(out, "blocked") == ["0.00000000", "-"]


@pytest.mark.parametrize("shift_end", ["requeue", "finish"])
def test_one_line_goes_from_counts_to_the_least_staff(run, shift_end):
    status, out, err = run(
        f"staff {CENTRE} {TARGET} --shift-end {shift_end} --csv a.csv --latex a.tex --plot a.svg"
    )
    assert (status, err) == (0, "")
    servers = np.array(column(out, "servers"), int)

    def answered(staff):
        return day(*staff, shift_end=shift_end).totals([0, 30, 60, 90], within=0.25).answered

    assert column(out, "answered") == [f"{share:.4f}" for share in answered(servers)]
    assert answered(servers).min() >= 0.8 > max(answered(servers - one).min() for one in np.eye(3, dtype=int))
    assert Path("a.csv").read_text().startswith("start,from,to,servers,")
    assert all(
        word in Path("a.svg").read_text() for word in ["arrivals per", "staff", "target, 80%", "08:30"]
    )


def test_a_long_period_gets_the_staff_of_erlang_c(record):
    # With a load of 10 and a mean service of 3, Erlang C answers 79.6% in time with 13 servers, and 88.8% with 14.
    line = "staff mmc --arrival-rate 3.3333333 --service-rate 0.33333333 --between 0,3000 --within 0.3333"
    assert record(f"{line} --share 0.85")["servers"] == [14]


def test_flags_add_to_the_schedule_of_a_python_file(record, refusal):
    Path("m.py").write_text(
        f"{MAKER}\nfrom transient import Schedule\n"
        "day = Schedule([(1, lambda t: centre(2 * t)), (1, centre(1))], shift_end='finish')"
    )
    found = record("totals m.py --repeat --between 2,3,4")
    assert (found["arrivals"], found["parameters"]["shift_end"]) == (pytest.approx([1, 1]), "finish")
    assert "no steady state" in refusal("steady m.py")
    assert "is no function" in refusal("totals m.py:day --counts day.csv --unit h")


def test_every_keyword_of_the_reader_is_a_flag(run):
    keywords = list(inspect.signature(read_counts).parameters)[1:]
    assert sorted(READING) == sorted(keywords)
    assert all(f"--{name.replace('_', '-')} " in run("staff mmc --help")[1] for name in keywords)


@pytest.mark.parametrize(
    ("text", "flags", "arrivals"),
    [
        ("from,a,b\n8:00,1,5\n8:30,2,7\n", "--column 2 --time from", [5, 7]),
        ("d,t,n\n03/04/2024,8:00,1\n03/04/2024,9:00,2\n", "--time d,t --day-first", [1, 2]),
        (
            "é\nx\n8:00\t1,5\n8:30\t2\n",
            r"--skip-lines 2 --delimiter '\t' --decimal , --encoding cp1250",
            [1.5, 2],
        ),
        ("t,n\n8:00,1\n8:30,2\n9:00,\n9:30,4\n", "--skip-empty --gaps zero", [1, 2, 0, 4]),
    ],
)
def test_the_reading_flags_reach_the_reader(record, text, flags, arrivals):
    Path("day.csv").write_text(text, encoding="cp1250")
    assert record(f"totals {CENTRE} --servers 1 {flags}")["arrivals"] == pytest.approx(arrivals)


@pytest.mark.parametrize(
    "text",
    [
        "t,n\n8:00,1\n8:30,2\n9:30,4\n10:00,9\n",
        "t,n\n8:00,1\n8:30,2\n8:30,4\n",
        "t,n\n8:00,1\n8:30,2\n9:00,\n",
        "t,n\n8:00,1\n8:30,2\nTotal,3\n",
        "t,n\n03/04/2024,1\n04/04/2024,2\n",
    ],
)
def test_advice_on_the_counts_can_be_typed_as_it_stands(run, refusal, text):
    Path("counts.csv").write_text(text)
    line = "totals mm1 --counts counts.csv --unit day --service-rate 1"
    err = refusal(line)
    assert (err.startswith("transient: error: counts.csv"), "=" in err) == (True, False)
    advice = re.search(r"--[\w-]+( (zero|sum|drop|false))?", err)[0]
    assert run(f"{line} {advice}")[0] == 0


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("solve mm1 --arrival-rate 0,5 --service-rate 1 --t 1", "--arrival-rate has 2 values"),
        ("solve mm1 --arrival-rate 1 --service-rate 1 --t 1 --repeat", "--repeat needs a schedule"),
        ("solve mm1 --arrival-rate 1 --service-rate 1 --t 1 --gaps zero", "--gaps says how"),
        ("totals mm1 --arrival-rate 1 --service-rate 1 --period 1", "--between"),
        ("totals mm1 --counts day.csv --service-rate 1", "needs --unit"),
        ("totals mm1 --counts no.csv --unit h --service-rate 1", "--counts 'no.csv'"),
        (f"solve {STEPS} --servers 1,2,3 --t 1", "one for each of the 2 steps"),
        (f"solve {STEPS} --servers 1 --t 4", "give --repeat"),
        (f"solve {STEPS} --servers 1 --t 1 --durations 1,-1", "--durations must"),
        (f"solve {STEPS} --servers 1 --t 1 --initial periodic", "--repeat"),
        (f"solve {STEPS} --servers 1 --t 1 --counts day.csv", "not allowed with"),
        (f"totals {CENTRE}", "--servers"),
        (f"totals {CENTRE} --servers 1,2", "3 intervals"),
        (f"totals {CENTRE} --servers 1 --arrival-rate 1", "comes from --counts"),
        (f"totals {CENTRE} --servers 1 --period 1e-300", "limit"),
        (f"totals {CENTRE} --servers 1 --period 0", "--period must"),
        (f"totals {CENTRE} --servers 5 --plot a.pdf --figures answered", "--figures must"),
        (f"staff {CENTRE} {TARGET} --csv ./day.csv", "--counts and --csv"),
        (f"staff {CENTRE} {TARGET} --between 30,60", "as --servers"),
        (f"staff {CENTRE} {TARGET} --initial steady", "depends on the staff"),
        (f"staff {CENTRE} {TARGET} --capacity 2", "cannot be met"),
        (f"staff {CENTRE} --within 1 --share 80", "for 80% give 0.8"),
        ("staff mg1", "mmc"),
    ],
)
def test_a_bad_schedule_gets_one_line(refusal, line, words):
    assert words in refusal(line)
    assert (sorted(os.listdir()), Path("day.csv").read_text()) == (["day.csv", "m.py"], DAY)
