"""Columns of dates and times of day."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from transient.files.cells import forms
from transient.files.cells.column import Column, Shape
from transient.files.cells.forms import FileError

DAY = 86400
NOT_A_TIME = "is not a date or a time of day such as 2024-03-31 14:30"


class Moments(NamedTuple):
    """The parts of each cell, with NaN for those that it lacks."""

    days: list[NDArray]  # since 1970; a second reading has the month first, where the file leaves that open
    second: NDArray  # of the day
    length: NDArray  # in seconds, of a range such as 08:00-08:30
    offset: NDArray  # in seconds ahead of UTC, or 0


def _daytime(column: Column, shape: Shape, time: re.Match[str], which: str, half: str | None) -> NDArray:
    hour, minute = (shape.number(time.span(field + which)) for field in "hm")
    second = shape.number(time.span("s" + which), "," if "," in (time["s" + which] or "") else ".")
    wrong = (minute >= 60) | (second >= 61) | (bool(half) & (hour > 12))
    column.refuse(wrong, "is no time of day; correct it", shape.rows)
    if half:
        hour = hour % 12 + 12 * (half.lower() == "p")
    return 3600 * hour + 60 * minute + second


def _times(column: Column, shape: Shape, time: re.Match[str], ranges: bool) -> tuple[NDArray | float, ...]:
    """The second of the day, the length of a range, and the offset."""
    start = _daytime(column, shape, time, "", time["half"] or time["half2"])
    if time["sign"]:
        offset = 3600 * shape.number(time.span("zone_h")) + 60 * shape.number(time.span("zone_m"))
        return start, np.nan, offset if time["sign"] == "+" else -offset
    if not time["to"]:
        return start, np.nan, 0 if time["zone"] else np.nan
    # What follows a hyphen is an offset if it has that form and the cell is in the style of a machine.
    stamped = time.pos and (time[0].startswith("T") or time["s"] or not ranges)
    if stamped and re.fullmatch(r" ?-[01]\d:\d\d", shape.text[time.start("to") :]):
        return start, np.nan, -_daytime(column, shape, time, "2", None)
    if not ranges:
        raise FileError(f"{column.cite(shape.rows[0])} is a range; put its start and end in two columns")
    end = _daytime(column, shape, time, "2", time["half2"])
    if time["half2"] and not time["half"]:  # 11:30-12:00 pm begins in the morning.
        start = (end - (end - start - 1) % (DAY / 2) - 1) % DAY
    return start, (end - start - 1) % DAY + 1, np.nan


def _days(year: NDArray, month: NDArray, day: NDArray) -> NDArray:
    """The days since 1970, or inf where there is no such date. Dates without a year lie close together."""
    known = ~np.isnan(day)
    if (yearless := known & np.isnan(year)).any():
        months = set(month[yearless].tolist())
        wraps = {12, 1} <= months and not {6, 7} <= months
        leap = ((month == 2) & (day == 29)).any()
        year = np.where(yearless, 2001 - leap - (wraps & (month > 6)), year)
    count = np.where(known, 12 * (year - 1970) + month - 1, 0).astype(int).astype("M8[M]")
    first, following = (months.astype("M8[D]").astype(float) for months in (count, count + 1))
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
    return np.where(valid | ~known, first + day - 1, np.inf)


def _readings(column: Column, dates: NDArray, open_: NDArray, day_first: bool | None) -> list[NDArray]:
    """The days in each order of day and month that fits every cell."""
    year, month, day = dates
    both = {True: _days(year, month, day)}
    both[False] = _days(year, *np.where(open_, [day, month], [month, day])) if open_.any() else both[True]
    column.refuse(np.isinf(both[True]) & np.isinf(both[False]), "is no date in the calendar; correct it")
    if day_first is not None:
        column.refuse(np.isinf(both[day_first]), f"is no date with day_first={day_first}; correct either")
        return [both[day_first]]
    fitting = [days for days in both.values() if not np.isinf(days).any()]
    if not fitting:
        first, second = sorted(np.isinf(days).argmax() for days in both.values())
        raise FileError(
            f"{column.cite(second)} has day and month in another order than {column.text(first)!r} on line "
            f"{column.lines[first]}; write them all the same way"
        )
    return fitting if open_.any() else fitting[:1]


def moments(column: Column, day_first: bool | None, *, intervals: bool = False) -> Moments:
    """Read a column. That of `intervals` may hold ranges, and labels, which are left to the caller."""
    dates, times = np.full((2, 3, len(column)), np.nan)
    open_, short = np.zeros((2, len(column)), bool)
    labels = 0
    for shape in column.shapes():
        if not (found := forms.moment(shape.text)):
            labels += not forms.MISSING.fullmatch(shape.text)
            if labels > 1000 * intervals:
                raise FileError(f"{column.cite(shape.rows[0])} {NOT_A_TIME}; correct or delete it")
            continue
        (date, time), rows = found, shape.rows
        if time:
            for part, values in zip(times, _times(column, shape, time, intervals), strict=True):
                part[rows] = values
        if date:
            groups = date.groupdict()
            month = groups.pop("name", None)
            parts = {name: shape.number(date.span(name)) for name, text in groups.items() if text}
            open_[rows], short[rows] = "first" in parts, len(date["year"] or "") == 2
            dates[0, rows] = parts.get("year", np.nan)
            named = forms.MONTHS.get(month.lower(), 0) if month else parts.get("month", np.nan)
            dates[1:, rows] = np.broadcast_arrays(
                parts.get("second", named), parts.get("first", parts.get("day", np.nan))
            )
    if short.any() and not np.ptp(dates[2, short]) and np.ptp(dates[0, short]):
        column.refuse(short, "may begin with its year; write the years with four digits")
    dates[0, short] += np.where(dates[0, short] < 69, 2000, 1900)
    for part, among, what in (times[2], times[0], "an offset from UTC"), (dates[0], dates[2], "a year"):
        if not np.isnan(part).all():
            column.refuse(np.isnan(part) & ~np.isnan(among), f"lacks {what}, which others have; add it")
    return Moments(_readings(column, dates, open_, day_first), times[0], times[1], np.nan_to_num(times[2]))


def open_order(column: Column, days: list[NDArray]) -> FileError:
    """The error for dates whose two readings matter."""
    row = (np.abs(days[0] - days[1]) > 0).argmax()
    return FileError(
        f"{column.cite(row)} is ambiguous; pass day_first=True if the day comes before the month, "
        "or day_first=False if the month comes first"
    )


def plain_times(column: Column, values: NDArray, seconds: float, unit: str | None) -> list[str]:
    """Refuse plain numbers that stand for dates in another unit than the model's. Return any lesser doubt."""
    values = values[~np.isnan(values)]
    if seconds or not len(values):
        return []
    low, high = values.min(), values.max()
    cure = "write them as dates or times, or name their unit in a header such as 'time ({})'"
    serial = high <= 1.02 * low and ((values % 1).any() or np.ptp(values) < len(values))
    for first, last, own, what in (
        (36526, 55000 * serial, "day", "a spreadsheet's number for a date"),
        (1e9, 4e9, "s", "seconds since 1970"),
        (1e12, 4e12, "ms", "milliseconds since 1970"),
    ):
        if first <= low and high <= last and unit not in (own, None):
            raise FileError(f"{column.cite(0)} looks like {what}; {cure.format(own)}")
    if 19500101 <= low <= high <= 21001231 and (values % 100 <= 31).all() and (values % 10000 <= 1231).all():
        raise FileError(
            f"{column.cite(0)} looks like a date; write dates as 2024-03-31, or if these are plain numbers, "
            f"name their unit in a header such as 'time ({unit or 'min'})'"
        )
    for scale, least, most in (1, 600, 2400), (100, 6, 24):
        clock = np.round(values * scale, 6)
        cells = (column.text(row) for row in range(len(column))[:50])
        written = scale == 1 or ((clock % 50).any() and all(re.search(r"[.,]\d\d$", cell) for cell in cells))
        if written and least <= high <= most and len(values) > 2 and (clock % 100 < 60).all():
            return [
                f"{column.cite(0)} is read as a plain number; if these are times of day, write them as 08:30"
            ]
    return []
