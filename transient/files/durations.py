"""Read durations from a table: one column of them, or the differences of two columns of times."""

import os

import numpy as np
from numpy.typing import NDArray

from transient.files import summaries
from transient.files.cells import forms
from transient.files.cells.amounts import ASK_UNIT, CLOCKS, amounts, in_unit
from transient.files.cells.column import Column
from transient.files.cells.forms import FileError
from transient.files.cells.moments import DAY, moments, open_order, plain_times
from transient.files.table.layout import Name, Options, Table, name, opened
from transient.numerics import arguments


def read_durations(
    path: str | os.PathLike[str], column: Name, start: Name, end: Name, clock: str | None, options: Options
) -> NDArray:
    """The work of `Empirical.from_file`."""
    arguments.choice("clock", clock, (None, *CLOCKS))
    if (start is None) != (end is None) or (start is not None and column is not None):
        raise ValueError("pass either column, which holds durations, or both start and end, which hold times")
    given = {"column": column} if start is None else {"start": start, "end": end}
    given = {keyword: name(keyword, value) for keyword, value in given.items()}
    with opened(path, options, list(given.values())) as table:
        first = next(iter(given.values()))
        table.find_data(None if isinstance(first, str) else first, dated=start is not None)
        places = [table.position(keyword, value) for keyword, value in given.items()]
        table.check_widths()
        columns = [table.column(place) for place in places]
        for cells, place in zip(columns, places, strict=True):
            table.check_empty(cells, cells.sizes == 0, place)
        if not (filled := (columns[0].sizes > 0) & (columns[-1].sizes > 0)).all():
            columns = [cells[filled] for cells in columns]
        if start is None:
            values, seconds = amounts(
                columns[0], table.style(places[0]), timed=True, unit=options.unit, clock=clock
            )
            table.check_empty(columns[0], np.isnan(values), places[0])
            columns[0].refuse(values < 0, "is negative, so not a duration; correct or delete it")
            if not seconds and options.unit not in (None, "day") and _are_days(values):
                table.doubts.append(
                    f"{columns[0].cite(0)} is read as {options.unit}, but looks like a part of a day, as pandas and "
                    "spreadsheets save times; name its unit in a header such as 'time (day)'"
                )
        else:
            values, seconds = _differences(table, columns, places, clock)
        lines = columns[0].lines
        if (empty := np.isnan(values)).any():
            values, lines = values[~empty], lines[~empty]
        values = values[summaries.data_rows(table, values, lines, places[0])]
        if not values.any():
            raise FileError("it holds no duration above 0")
    return in_unit(values, seconds, options.unit)


def _are_days(values: NDArray) -> bool:
    """Whether these are whole seconds if taken as days, but not if taken as hours, as short decimals are."""
    some = values[:1000]
    seconds = DAY * some[(some > 0) & (some < 1000)]
    whole = len(seconds) > 2 and np.abs(seconds - seconds.round()).max() < 1e-4
    return bool(whole and (seconds.round() % 24).any() and (seconds.round() % 27).any())


def _differences(
    table: Table, columns: list[Column], places: list[int], clock: str | None
) -> tuple[NDArray, float]:
    """The time from each start to its end, and the seconds in its unit."""
    both, unit = columns[0].beside(columns[1]), table.options.unit
    if places[0] == places[1]:
        raise FileError("start and end are the same column; choose two")
    texts = [both.text(row) for row in range(len(both))[:200]]
    if clock != "m:ss" and sum(bool(forms.moment(text)) for text in texts) > sum(map(forms.is_number, texts)):
        if unit is None:
            raise FileError(f"{both.cite(0)} is a time; pass {ASK_UNIT}")
        read = moments(both, table.options.day_first)
        empty = (np.isnan(read.second) & np.isnan(read.days[0])).reshape(-1, 2).T
        within = np.diff((np.nan_to_num(read.second) - read.offset).reshape(-1, 2))[:, 0]
        days, *other = (np.diff(days.reshape(-1, 2))[:, 0] for days in read.days)
        if other and not np.array_equal(days, other[0], equal_nan=True):
            raise open_order(both, read.days)
        undated = np.isnan(days) & ~empty.any(axis=0)
        both.refuse(np.repeat(undated, 2) & np.isnan(read.second), "has no time of day; add it")
        wrapped = undated & (within < 0)
        values, seconds = np.round(np.nan_to_num(days) * DAY + within + wrapped * DAY, 9), 1.0
        if (long := wrapped & (values > DAY / 2)).any():
            table.doubts.append(
                f"{columns[1].cite(long.argmax())} is taken to be on the next day, over 12 hours after its start; "
                "if it is not, correct it, or add am and pm or the dates"
            )
    else:
        read_ = [
            amounts(cells, table.style(place), timed=True, unit=unit, clock=clock)
            for cells, place in zip(columns, places, strict=True)
        ]
        (starts, first), (ends, second) = read_
        seconds, empty = first or second, np.isnan([starts, ends])
        table.doubts += plain_times(both, np.column_stack([starts, ends]).ravel(), seconds, unit)
        values = ends * ((second or seconds) / seconds if seconds else 1) - starts
        digits_left = 14 - int(np.log10(np.nanmax(np.abs(starts), initial=1)))
        values = np.round(values, digits_left)
    for cells, missing, place in zip(columns, empty, places, strict=True):
        table.check_empty(cells, missing, place)
    values[empty.any(axis=0)] = np.nan
    columns[1].refuse(values < 0, "is before its start; correct or delete it")
    return values, seconds
