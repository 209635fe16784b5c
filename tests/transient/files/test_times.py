"""Durations as clocks, with units, as a start and an end, and in workbooks."""

import sys
from datetime import date, datetime, time, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from transient.laws import Empirical

CLEAN = Empirical([2.5, 0.75, 4])
SPAN = {"start": "in", "end": "out", "unit": "min"}


@pytest.mark.parametrize(
    "text",
    [
        "0:02:30\n00:00:45\n0:04:00.0",
        "time (mm:ss)\n2:30\n0:45\n04:00",
        "2:30 min\n0:45 min\n4:00 min",
        "2.5 min\n45 s\n4min",
        "Dauer\n2,5 Min.\n45 Sek\n4 Minuten",
        "talk time\n2m30s\n45000 ms\n4 minutes",
        "duration (min)\n2 min 30 sec\n0.75\n4",
        "2.5 min\n0.75\n4",
        "t\n0 days 00:02:30\n0 days 00:00:45\n0 days 00:04:00",
        "PT2M30S\nPT45S\nPT4M",
        "wait (s)\n150\n45\n240",
        "wait_sec\n150\n45\n240",
        "Seconds\n150\n45\n240",
        "s\n2.5\n0.75\n4",
    ],
)
@pytest.mark.parametrize("column", [None, 0])
def test_durations_come_in_the_models_unit(read, text, column):
    assert read(text, column, unit="min") == CLEAN


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
@pytest.mark.parametrize("header", ["", "id|t\n"])
def test_durations_stand_among_other_columns(read, delimiter, header):
    text = header + "A|2 min 30 s\nB|0:00:45\nC|4 min\n"
    assert read(text.replace("|", delimiter), 1, unit="s") == Empirical([150, 45, 240])


@pytest.mark.parametrize(
    ("text", "options", "outcomes"),
    [
        ("t\n0:02:30\n24:00:00\n", {}, [[150, 86400], [2.5, 1440], [150 / 3600, 24], [150 / 86400, 1]]),
        ("t\n2:30\n0:45\n", {"unit": "min"}, [[2.5, 0.75], [150, 45]]),
        ("in,out\n03/04/24 23:00,04/04/24 1:00\n", SPAN, [[120], [30 * 1440 + 120]]),
    ],
)
def test_each_advice_cures(read, advice, text, options, outcomes):
    with pytest.raises(ValueError, match="line 2: ") as caught:
        read(text, **options)
    assert [read(text, **options, **cure) for cure in advice(caught.value)] == list(map(Empirical, outcomes))


@pytest.mark.parametrize(
    "rows",
    [
        "2024-03-31 23:59:00,2024-04-01 00:01:30\n2024-04-01T08:00:00,2024-04-01T08:00:45",
        "23:59,0:01:30\n8:00,08:00:45",
        "11:59 PM,12:01:30 AM\n12:00 p.m.,12:00:45 pm",
        "03/04/2024 23:59,04/04/2024 00:01:30\n13/04/2024 8:00,13/04/2024 8:00:45",
        "3/4/24 11:59 PM,3/5/24 12:01:30 AM\n3/13/24 8:00 AM,3/13/24 8:00:45 AM",
        "03/04 10:00,03/04 10:02:30\n05/04 8:00,05/04 8:00:45",
        "31/12 23:59,01/01 0:01:30\n01/01 8:00,01/01 8:00:45",
        "03.04.2024 23:59,04.04.2024 00:01:30\n04.04.2024 8:00,8:00:45",
        '"Feb 29, 2024 23:59","Mar 1, 2024 0:01:30"\nFri 1-Mar-24 8:00,1 March 2024 8:00:45',
        "2024-03-31T01:59:00+01:00,2024-03-31T03:01:30+0200\n2024-04-01 08:00:00.25Z,2024-04-01 03:00:45.25-05:00",
        "10.1,12.6\n100.3,101.05",
    ],
)
def test_a_duration_is_the_time_from_start_to_end(read, rows):
    expected = Empirical([2.5, 0.75])
    assert read("in,out\n" + rows, **SPAN) == read(rows, start=0, end=1, unit="min") == expected


@given(
    st.lists(
        st.tuples(st.datetimes(datetime(1990, 1, 1), datetime(2060, 1, 1)), st.integers(1, 10**7)), min_size=1
    ),
    st.sampled_from(
        ["%Y-%m-%d %H:%M:%S", "%d/%m/%Y %I:%M:%S %p", "%a %d %b %Y %H:%M:%S", "%d.%m.%y %H:%M:%S"]
    ),
)
def test_any_dates_round_trip(read, spans, form):
    rows = (f"{start:{form}};{start + timedelta(seconds=length):{form}}" for start, length in spans)
    found = read("\n".join(["in;out", *rows]), **SPAN | {"unit": "s"}, day_first=True, summary_rows="keep")
    assert found == Empirical([length for _, length in spans])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("t\n2:30\n", {}, "clock='m:ss'.*unit='min'"),
        ("t\n0:02:30\n0:61:00\n", {"unit": "s"}, "line 3: .*60 or more"),
        ("t\n0:02:30\n-0:01:00\n", {"unit": "s"}, "line 3: .*negative"),
        ("t\n45 s\n2 min\n3\n", {"unit": "s"}, "'3' on line 4, whose unit is unknown"),
        ("t\n2 min\n3 kg\n", {"unit": "s"}, "line 3: '3 kg' is not a number"),
        ("t\n2024-03-01 08:00\n", {"unit": "s"}, "start= and end="),
        ("in,out\n8:00,8:05\n", {"start": 0, "end": 1}, "unit='min'"),
        ("in,out\n8:00,8:05\n", {"start": 0}, "both start and end"),
        ("8:00,\n9:00,9:05\n9:10,9:30\n", {"start": 0, "end": 1, "unit": "s"}, "line 1"),
        ("in,out\n8:00,8:05\n9:00,NA\n", SPAN, "line 3: .*skip_empty=True"),
        ("in,out\n8:00,8:05\n9:00,soon\n", SPAN, "line 3: 'soon' is not a date"),
        ("in,out\n2024-03-02 8:00,2024-03-01 8:05\n", SPAN, "line 2: .*before its start"),
        ("in,out\n2023-02-29 8:00,2023-03-01 8:05\n", SPAN, "line 2: .*no date"),
        (
            "in,out\n13/01/24 8:00,13/01/24 9:00\n01/14/24 8:00,01/14/24 9:00\n",
            SPAN,
            "line 3: .*another order",
        ),
        ("in,out\n2024-03-01 8:00Z,2024-03-01 9:00\n", SPAN, "lacks an offset"),
        ("in,out\n45352.25,45352.26\n", SPAN, "spreadsheet's number"),
        ("in,out\n1709280000,1709280150\n", SPAN, "seconds since 1970"),
        ("in,out\n12:50,1:05\n", SPAN, "line 2: .*next day"),
        ("in,out\n0850,0905\n0910,0920\n", SPAN, "times of day"),
    ],
)
def test_a_fault_in_times_is_named(read, text, options, message):
    with pytest.raises((ValueError, UserWarning), match=message):
        read(text, **options)


def test_a_workbook_reads_as_its_text_does(read):
    eight = datetime(2024, 3, 1, 8)
    rows = [
        ["Calls", date(2024, 3, 1)],
        [],
        [None, "number", "clock", "elapsed", "in", "out"],
        [None, 1.234, time(0, 2, 30), timedelta(hours=30), eight, eight + timedelta(seconds=150)],
        [None, 987, time(0, 0, 45), timedelta(seconds=1.5), eight, eight + timedelta(seconds=45)],
        [None, "4", time(0, 4), datetime(1900, 1, 1, 6), time(23, 58), time(0, 2), 'a "note\nbeside'],
    ]
    assert read(rows, "number") == Empirical([1.234, 987, 4])
    assert read(rows, "clock", unit="min") == read(rows, **SPAN) == CLEAN
    assert read(rows, 3, unit="s") == Empirical([108000, 1.5, 108000])
    with pytest.raises(ValueError, match=r"times.xlsx, line 5: .*summary"):
        read([["t"], [2.5], [0.75], [4], [7.25]])


def test_the_sheet_is_the_only_one_that_fits_or_is_asked_for(read):
    book = {"Notes": [["See overleaf"]], "March": [["t"], [1], [5]], "April": [["wait"], [2], [7]]}
    assert read(book, "wait") == read(book, sheet="april") == read(book, sheet=2) == Empirical([2, 7])
    for options in {}, {"sheet": "May"}, {"sheet": 3}:
        with pytest.raises(ValueError, match=r"sheet=.*'March', 'April'"):
            read(book, **options)
    with pytest.raises(ValueError, match="no sheets"):
        read("1\n", sheet=0)


def test_without_the_reader_of_workbooks_the_error_says_what_to_install(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(ImportError, match="pip install python-calamine"):
        read([[1]])


@pytest.mark.parametrize(
    ("header", "days"), [("stay (weeks)", 7), ("wait_ns", 1e-9 / 86400), ("stay last week", 1), ("by day", 1)]
)
def test_a_header_may_name_a_long_or_a_short_unit(saved, header, days):
    law = Empirical.from_file(saved(f"{header}\n1\n3\n11\n"), unit="day")
    assert law.mean == pytest.approx(5 * days, rel=1e-12, abs=0)


def test_months_are_not_taken_for_the_unit_of_the_model(saved):
    path = saved("stay (months)\n1\n3\n11\n")
    assert Empirical.from_file(path).mean == 5
    with pytest.raises(ValueError, match="no fixed length"):
        Empirical.from_file(path, unit="day")


def test_parts_of_a_day_are_doubted_and_short_decimals_are_not(saved):
    days = "\n".join(str(seconds / 86400) for seconds in (151, 45, 433, 70))
    with pytest.warns(UserWarning, match="part of a day"):
        Empirical.from_file(saved(f"talk\n{days}\n"), unit="min")
    assert Empirical.from_file(saved(f"talk (day)\n{days}\n"), unit="s").mean == pytest.approx(174.75)
    assert Empirical.from_file(saved("talk\n0.125\n0.375\n0.0625\n4\n"), unit="min").mean == 4.5625 / 4
