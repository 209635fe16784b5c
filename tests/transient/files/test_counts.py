"""Counts of arrivals by interval."""

from datetime import datetime, time, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from transient.files.counts import read_counts

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(scope="module")
def read(saved):
    def read(content, column=None, unit="min", **options):
        text = content.replace("|", "\n") if isinstance(content, str) else content
        lengths, counts, labels = read_counts(saved(text), column, unit=unit, **options)
        return lengths.tolist(), counts.tolist(), labels

    return read


@pytest.mark.parametrize(
    ("text", "label"),
    [
        ("from,calls|08:00,10|08:30,20|09:00,30", "08:00"),
        ("8:00,10|8:30,20|9:00,30", "8:00"),
        ("2024-03-01|8:00,10|8:30,20|9:00,30", "8:00"),
        ("8:00 10|8:30 20|9:00 30", "8:00"),
        ("Calls on 1 March 2024|Site;12||calls;from|10;23:30|20;00:00|30;00:30", "23:30"),
        ("t,n|11:30 AM,10|12 PM,20|12:30 pm,30", "11:30 AM"),
        ("t,n|08:00-08:30,10|08:30-09:00,20|09:00-09:30,30", "08:00"),
        ("t,n|23:00 – 23:29,10|23:30 – 23:59,20|00:00 – 00:29,30", "23:00"),
        ("t,n|11:30-12:00 pm,10|12:00-12:30 pm,20|12:30 to 1 pm,30", "11:30"),
        ("t,n|2024-03-01 23:30,10|2024-03-02,20|2024-03-02 00:30,30", "2024-03-01 23:30"),
        (
            "t,n|2024-03-01 08:00-08:30,10|2024-03-01 08:30-09:00,20|2024-03-01 09:00-09:30,30",
            "2024-03-01 08:00",
        ),
        (
            "t,n|2024-03-31T01:30+01:00,10|2024-03-31T03:00+02:00,20|2024-03-31T03:30+02:00,30",
            "2024-03-31T01:30+01:00",
        ),
        ("t,n|03/04/2024 23:30,10|04/04/2024 0:00,20|04/04/2024 0:30,30", "03/04/2024 23:30"),
        ("day,t,n|1 Mar 2024,23:30,10|2 Mar 2024,0:00,20|,0:30,30", "1 Mar 2024 23:30"),
        ("from,to,n|8:00,8:30,10|8:30,9:00,20|9:00,9:30,30", "8:00"),
        (",t,queue,n|0,8:00,sales,10|1,8:30,sales,20|2,9:00,sales,30", "8:00"),
        ("t,n|9:00,30|8:00,10|8:30,20", "8:00"),
        ("t,n|0:30,30|0:00,20|23:30,10", "23:30"),
        ("t,n|0,10|30,20|60,30", "0"),
        ("n,time (h)|10,8|20,8.5|30,9", "8"),
    ],
)
def test_three_half_hours_in_many_forms(read, text, label):
    lengths, counts, labels = read(text)
    assert (lengths, counts, labels[0]) == ([30, 30, 30], [10, 20, 30], label)


def test_days_hours_and_named_columns(read):
    assert read("day,n|2024-02-28,5|2024-02-29,0|2024-03-01,7.5", unit="h")[:2] == ([24] * 3, [5, 0, 7.5])
    assert read("0,5|2,9|4,3|6,4")[:2] == ([2] * 4, [5, 9, 3, 4])
    text = "day,hour,n,lost|2024-03-01,23,5,1|2024-03-02,0,7,0"
    assert read(text, "n", time=("day", "hour")) == ([60, 60], [5, 7], ("2024-03-01 23", "2024-03-02 0"))
    assert read("t,n|8:00-8:15,5|8:15-9:15,7")[0] == [15, 60]


def test_a_workbook(read):
    rows = [["day", "from", "calls"], *([datetime(2024, 3, 1), time(8, m), m + 1] for m in (0, 20, 40))]
    labels = tuple(f"2024-03-01 08:{m:02}" for m in (0, 20, 40))
    assert read({"A": [[1]], "B": rows}, sheet="B") == ([20] * 3, [1, 21, 41], labels)


@pytest.mark.parametrize(
    ("text", "line", "outcomes"),
    [
        (
            "t,n|8:00,1|8:30,5|10:00,7|10:30,2",
            4,
            [([30] * 6, [1, 5, 0, 0, 7, 2]), ([30] * 4, [1, 5, 7, 2]), ([30, 90, 30, 30], [1, 5, 7, 2])],
        ),
        (
            "t,n|8:00-9:00,1|9:30-10:00,5",
            3,
            [([60, 30, 30], [1, 0, 5]), ([60, 30], [1, 5]), ([90, 30], [1, 5])],
        ),
        (
            "t,n|0,1|60,5|70,7|130,2|190,4|250,9",
            4,
            [([60, 10, 60, 60, 60, 60], [1, 5, 7, 2, 4, 9])],
        ),
        (
            "t,n|1:00,1|1:30,5|1:00,7|1:30,2|2:00,4",
            4,
            [([30] * 3, [8, 7, 4]), ([30] * 3, [4, 3.5, 4]), ([30] * 5, [1, 5, 7, 2, 4])],
        ),
        ("t,n|01/03/2024,1|02/03/2024,5", 2, [([1440] * 2, [1, 5]), ([31 * 1440] * 2, [1, 5])]),
        ("t,n|8:00,1|8:30,5|9:00,NA", 4, [([30] * 2, [1, 5])]),
        ("t,n|7:00,|7:30,|8:00,1|8:30,5|9:00,2", 2, [([30] * 3, [1, 5, 2])]),
        ("t,n|8:00,12|8:30,1.209", 3, [([30] * 2, [12, 1.209]), ([30] * 2, [12, 1209])]),
    ],
)
def test_a_doubt_names_its_line_and_each_advice_cures(read, advice, text, line, outcomes):
    with pytest.raises(ValueError, match=f"line {line}: ") as caught:
        read(text)
    assert [read(text, **cure)[:2] for cure in advice(caught.value)] == outcomes


@pytest.mark.parametrize(
    "text",
    [
        "t,n|8:00,1|8:30,2|9:00,3|Gesamt,6",
        "t,n|8:00,1|8:30,2|9:00,3|,6",
        "t,n|All day,6|8:00,1|8:30,2|Morning,3|9:00,3|Peak,3",
        "t,n|8:00-8:30,1|8:30-9:00,2|9:00-9:30,3|8:00-9:30,6",
        "d,t,n|2024-03-01,8:00,1|2024-03-01,8:30,2|2024-03-01,9:00,3|Total,,6",
        "t,n|0,1|30,2|60,3|合計,6",
    ],
)
def test_summary_rows_are_refused_or_dropped(read, text):
    with pytest.raises(ValueError, match="summary_rows='drop'"):
        read(text)
    assert read(text, summary_rows="drop")[:2] == ([30] * 3, [1, 2, 3])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("t,n|8:00,1|8:30,-5", {}, "line 3: .*negative"),
        ("t,n|8:00,1|8:3o,5|9:00,2", {"summary_rows": "drop"}, "line 3: '8:3o' is not a date or a time"),
        ("t,n|8:00,1|8:30,many|9:00,2", {}, "line 3: 'many' is not a number"),
        ("t,a,b|8:00,1,2|8:30,5,3", {}, r"\('t', 'a', 'b'\); choose one with column="),
        ("a,b,n|8:00,9:10,2|8:30,9:20,3", {}, "choose one with time="),
        ("n|1|5", {}, "column of times"),
        ("t,n|8:00,1", {}, "range"),
        ("t,n|8:00-9:00,1|8:30-9:30,2", {}, "line 2: .*runs into"),
        ("t,n|12:00,1|12:30,2|1:00,5", {}, "line 4: .*am and pm"),
        ("t,n|45352.25,1|45352.5,2", {}, "spreadsheet's number"),
        ("t,n|800,1|830,5|900,2", {}, "gap.*write them as 08:30"),
        ("t,n|20240301,1|20240302,2", {}, "looks like a date"),
        ("t,n|24/03/01,1|24/03/02,2", {}, "four digits"),
        ("t,n|0,1|1,2|2,7|9e8,5", {"gaps": "zero"}, "line 5: .*limit of 1,000,000"),
        ("t,n|0,1|1,2", {"gaps": "fill"}, "gaps must"),
        ("t,n|0,1|1,2", {"unit": None}, "unit must"),
    ],
)
def test_a_fault_is_named(read, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


@given(
    st.datetimes(datetime(2000, 1, 1), datetime(2040, 1, 1)),
    st.sampled_from([5, 15, 30, 60]),
    st.lists(st.integers(0, 500), min_size=2, max_size=24),
    st.sampled_from(["%H:%M", "%I:%M %p", "%Y-%m-%d %H:%M", "%m/%d/%Y %H:%M", "%d.%m.%Y %H:%M:%S"]),
    st.sampled_from([1, -1]),
)
def test_any_day_round_trips(read, first, step, counts, form, direction):
    labels = tuple(f"{first + timedelta(minutes=step * i):{form}}" for i in range(len(counts)))
    rows = [f"{label};{count}" for label, count in zip(labels, counts, strict=True)]
    assert read("|".join(["from;calls", *rows[::direction]])) == ([step] * len(counts), counts, labels)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("from,to,n|8:00,8:30,10|8:30,9:00,20|9:00,9:15,30", {}),
        ("from,to,n|23:00,23:30,10|23:30,0:00,20|0:00,0:15,30|Total,,60", {"summary_rows": "drop"}),
        ("day,from,to,n|2024-03-01,23:00,23:30,10|,23:30,0:00,20|2024-03-02,0:00,0:15,30", {}),
        ("from,to,n,talk|8:00,8:30,10,0:03:10|8:30,9:00,20,0:02:50|9:00,9:15,30,0:04:00", {"time": "from"}),
        ("from,to,n|0,30,10|30,60,20|60,75,30", {"column": "n"}),
    ],
)
def test_a_column_of_ends_gives_the_last_length(read, text, options):
    assert read(text, **options)[:2] == ([30, 30, 15], [10, 20, 30])


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("t,n|8:00,12 calls|8:30,13 calls", "as plain numbers$"),
        ("t|8:00|8:30|9:00", "as plain numbers$"),
        ("day,n|Mon,12|Tue,13|Wed,4", "needs a column of times"),
        ("t,n|8:00,12*|8:30,13|9:00,4", "line 2: .* correct or delete it$"),
        ("t,n|8:00,<5|8:30,13|9:00,4", "line 2: .* correct or delete it$"),
        ("t,n|8:00,12|O8:30,13|9:00,4|9:30,7", "line 3: .* correct or delete it$"),
        ("month,n|1,12|2,13|3,4", "no fixed length"),
    ],
)
def test_advice_names_no_keyword_that_fails_or_drops_data(read, text, advice):
    with pytest.raises(ValueError, match=advice):
        read(text)
