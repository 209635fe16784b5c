"""Totals among the data are refused or warned of, whatever their label, and good files load."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from transient.laws import Empirical

BODY = "agent,min\nA,2.5\nB,0.75\nC,4\n"
CLEAN = Empirical([2.5, 0.75, 4])
SAMPLES = np.random.default_rng(0).exponential(4, 60)


@pytest.mark.parametrize(
    ("text", "column", "line"),
    [
        *(
            (f"{BODY}{label},7.25\n", "min", 5)
            for label in ["Total time", "Overall", "Gesamtergebnis", "合計", "", "D"]
        ),
        ("min\n2.5\n0.75\n4\n7.25\n", None, 5),
        (BODY + "Durchschnitt,2.416667\n", "min", 5),
        (BODY + "Median,2.5\n", 1, 5),
        (BODY + "Zusammen,7.25\nSchnitt,2.42\nP90,3.7\n", "min", 5),
        ("agent,min\nAll agents,7.25\nA,2.5\nB,0.75\nC,4\n", 1, 2),
        ("id,min\nAll,7.25\n1,2.5\n2,0.75\n3,4\n", 1, 2),
        ("id,min\n1,0:02:30\n2,0:00:45\n3,0:04:00\nAll,0:07:15\n", 1, 5),
    ],
)
def test_a_summary_is_refused_with_its_line_and_can_be_dropped_or_kept(read, advice, text, column, line):
    with pytest.raises(ValueError, match=f"line {line}: .*summary") as caught:
        read(text, column, unit="min")
    drop, keep = advice(caught.value)
    assert read(text, column, unit="min", **drop) == CLEAN
    assert len(read(text, column, unit="min", **keep).samples) == text.count("\n") - 1


def closed(groups, *closers):
    return [x for group in groups for x in [*group, *(close(group) for close in closers)]]


@pytest.mark.parametrize(
    "report",
    [
        lambda x: [*x, SAMPLES.sum()],  # of the cells before they were rounded
        lambda x: [*x, round(x.sum())],
        lambda x: [x.sum(), *x, x.mean()],
        lambda x: [*x, len(x), x.min(), x.max(), x.sum(), x.mean(), x.std(ddof=1)],
        lambda x: closed(np.split(x, [9, 10, 35]), np.sum),
        lambda x: [*closed(np.split(x, 3), np.sum, np.mean), x.sum()],
        lambda x: [*closed(np.split(x, 4), np.sum)[::-1], x.sum()],
        lambda x: [y for half in np.split(x, 2) for y in [*closed(np.split(half, 3), np.sum), half.sum()]],
        lambda x: [*x[:40], x[:40].sum(), *x[40:]],
    ],
)
def test_arithmetic_alone_finds_every_row_of_a_summary(read, report):
    text = "t\n" + "\n".join(f"{value:.2f}" for value in report(SAMPLES.round(2)))
    with pytest.raises(ValueError, match="summary"):
        read(text)
    assert read(text, summary_rows="drop") == Empirical(SAMPLES.round(2))


@pytest.mark.parametrize(
    ("text", "line", "rest"),
    [
        ("1\n2\n3\n", 3, [1, 2]),
        ("12\n3\n5\n4\n", 1, [3, 5, 4]),
        ("15\n30\n15\n60\n", 4, [15, 30, 15]),
        ("1.0e+00\n2.0e+00\n3.0e+00\n", 3, [1, 2]),
        ("2.5\n0.75\n4\n2.42\n", 4, [2.5, 0.75, 4]),
    ],
)
def test_what_chance_could_explain_is_kept_with_a_warning(saved, read, advice, text, line, rest):
    with pytest.warns(UserWarning, match=f"line {line}: .*summary") as caught:
        law = Empirical.from_file(saved(text))
    drop, keep = advice(caught[0].message)
    assert law == read(text, **keep) == Empirical([float(cell) for cell in text.split()])
    assert read(text, **drop) == Empirical(rest)


def test_a_row_below_a_dropped_total_is_warned_of(read):
    with pytest.raises(UserWarning, match="line 62: "):
        read("\n".join(f"{x:.2f}" for x in [*SAMPLES, SAMPLES.sum(), 9.99]), summary_rows="drop")


@pytest.mark.parametrize(
    "values",
    [
        [5] * 3000,
        [1, 2, 3] * 1000,
        [1.5, 2.25, 3.75] * 9,
        range(1, 50),
        np.repeat(SAMPLES, 2),
        [*SAMPLES, 900],
    ],
)
def test_patterns_in_good_data_raise_no_alarm(read, values):
    assert len(read("t\n" + "\n".join(map(str, values))).samples) == len(values)


def test_good_files_load_and_few_are_warned_of(saved):
    rng = np.random.default_rng(5)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for i in range(150):
            values = (1 + rng.lognormal(rng.uniform(0, 4), 1, round(3 * 30 ** rng.random()))).round(i % 3)
            assert Empirical.from_file(saved("t\n" + "\n".join(map(str, values)))) == Empirical(values)
    assert len(caught) <= 6


@given(st.integers(0, 10**6), st.integers(15, 80), st.integers(0, 3), st.booleans())
def test_dropping_a_total_leaves_the_data(read, seed, count, places, on_top):
    values = (1 + np.random.default_rng(seed).exponential(20, count)).round(places)
    rows = [values.sum(), *values] if on_top else [*values, values.sum()]
    assert read("t\n" + "\n".join(f"{x:.{places}f}" for x in rows), summary_rows="drop") == Empirical(values)
