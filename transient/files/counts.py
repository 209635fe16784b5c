"""Read the numbers of arrivals in successive intervals from a table."""

import datetime
import itertools
import os
import re
from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from transient.files import intervals, summaries
from transient.files.cells import UNITS, forms
from transient.files.cells.amounts import amounts, in_unit
from transient.files.cells.column import Column
from transient.files.cells.forms import FileError
from transient.files.cells.moments import DAY, NOT_A_TIME, moments, open_order, plain_times
from transient.files.table.layout import Name, Options, Table, name, opened
from transient.numerics import arguments


class Counts(NamedTuple):
    """Successive intervals: their lengths in the model's unit, their counts, and their starts as text."""

    lengths: NDArray[np.float64]
    counts: NDArray[np.float64]
    labels: tuple[str, ...]


class _Times(NamedTuple):
    starts: NDArray  # NaN in a row that has no time
    lengths: NDArray
    seconds: float  # in their unit, or 0 if it is the model's
    kind: str  # "dated", "daily" or "plain"
    labels: list[str]


def read_counts(
    path: str | os.PathLike[str],
    column: str | int | None = None,
    *,
    unit: str,
    time: str | int | tuple[str | int, str | int] | None = None,
    gaps: str | None = None,
    repeats: str | None = None,
    sheet: str | int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    day_first: bool | None = None,
    skip_lines: int | None = None,
    skip_empty: bool = False,
    summary_rows: str | None = None,
) -> Counts:
    """Read a column of times and a column of counts from a text file or a workbook.

    Each time is the start of an interval, which lasts until the next. The last is as long as the usual one, unless
    a range or a column of ends says otherwise. Rows are put in the order of their times.

    Parameters
    ----------
    path : str or path
        The file.
    column : str or int, optional
        The counts, by name or by position from 0. Needed if several columns hold numbers.
    unit : {"s", "min", "h", "day"}
        The model's unit of time. Plain numbers are taken to be in it, unless their header names another.
    time : str or int, or a pair of them, optional
        The column of times, or the columns of dates and of times of day. Needed if there is a choice.
    gaps : {"zero", "stretch", "skip"}, optional
        Where rows are missing: add intervals with a count of 0, let the one before last until the next, or
        leave that time out. By default a gap is an error. Intervals of uneven length need "stretch".
    repeats : {"sum", "mean", "keep"}, optional
        For rows with the same time: add up their counts, average them, or keep each as an interval of its own,
        as when the clocks go back. By default a repeated time is an error.
    sheet : str or int, optional
        A workbook's sheet, by name or by position from 0. Needed if several hold data.
    delimiter : str, optional
        The character between cells. " " stands for any run of spaces and tabs.
    decimal : {".", ","}, optional
        The decimal mark. The other one may then separate thousands.
    encoding : str, optional
        The text encoding, such as "cp1250".
    day_first : bool, optional
        Whether 03/04 is the third of April. Needed if the rest of the file leaves that open.
    skip_lines : int, optional
        The number of lines above the data, the header included.
    skip_empty : bool, default False
        Leave out rows whose count is empty or NA. Between other rows, that makes a gap.
    summary_rows : {"drop", "keep"}, optional
        What to do with rows that look like totals or means. By default they are an error.

    Returns
    -------
    Counts
        `lengths`, `counts` and `labels`, with an entry for each interval.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "calls.csv")
    ...     _ = path.write_text("from,calls\\n23:00,12\\n23:30,9\\n00:30,4\\n")
    ...     lengths, counts, labels = read_counts(path, unit="h", gaps="zero")
    >>> lengths.tolist(), counts.tolist(), labels
    ([0.5, 0.5, 0.5, 0.5], [12.0, 9.0, 0.0, 4.0], ('23:00', '23:30', '00:00', '00:30'))
    """
    arguments.choice("unit", unit, tuple(UNITS))
    arguments.choice("gaps", gaps, (None, *intervals.GAPS))
    arguments.choice("repeats", repeats, (None, *intervals.REPEATS))
    options = Options(
        unit=unit,
        sheet=sheet,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        day_first=day_first,
        skip_lines=skip_lines,
        skip_empty=skip_empty,
        summary_rows=summary_rows,
    )
    if isinstance(time, tuple | list) and (len(time) != 2 or None in time):
        raise ValueError(
            f"time must be one column, or a pair for the date and the time of day, not {time!r:.60}"
        )
    times = [
        name("time", one) for one in (time if isinstance(time, tuple | list) else [time]) if one is not None
    ]
    column = name("column", column)
    with opened(path, options, [column, *(times or [None])]) as table:
        place, places, end = _find_columns(table, column, times)
        if len(table.grid) - table.start > intervals.MOST_INTERVALS:
            raise FileError(f"its rows are past the limit of {intervals.MOST_INTERVALS:,}; keep a part of it")
        cells, starts = table.column(place), table.column(places[-1])
        counts, _ = amounts(cells, table.style(place))
        table.check_empty(cells, np.isnan(counts), place)
        cells.refuse(counts < 0, "is negative, so not a count; correct or delete it")
        read = _read_times(table, places)
        if end is not None:
            read = _with_ends(table, read, [*places[:-1], end])
        rows = _data_rows(table, counts, read, place, places)
        found = intervals.Intervals(read.starts[rows], read.lengths[rows], counts[rows], rows)
        if read.kind == "daily":
            _check_afternoon(found, starts)
            found = found._replace(starts=intervals.unwrapped(found.starts))

        def show(length: float) -> str:
            return f"{in_unit(np.array(length), read.seconds, unit):g} {unit}"

        found = intervals.filled(intervals.in_order(found, starts, repeats), starts, gaps, show)
    return Counts(in_unit(found.lengths, read.seconds, unit), found.counts, _labels(found, read))


def _find_columns(table: Table, column: Name, times: list[Name]) -> tuple[int, list[int], int | None]:
    """The position of the counts, those of the times, and that of the intervals' ends if the file has them."""
    kinds: dict[int, str] = {}
    for j in range(max(len(row.cells) for row in table.typical)):
        cells = [
            cell
            for row in table.typical[-200:]
            if (cell := row.cell(j)) and not forms.MISSING.fullmatch(cell)
        ]
        seen = Counter(map(forms.kind, reversed(cells)))
        seen["text"] /= 2  # type: ignore[assignment]  # Summaries have labels.
        kinds[j] = "datetime" if seen["datetime"] and seen["date"] else seen.most_common(1)[0][0]
        if len(cells) == 1 < len(table.typical) and j >= table.width:
            kinds[j] = "text"
    dates, clocks, stamps, numbers, spans = (
        [j for j in kinds if kinds[j] == kind] for kind in ("date", "time", "datetime", "number", "span")
    )
    anchor = next((j for j in [*times[::-1], *clocks, *stamps, *dates, *numbers] if isinstance(j, int)), None)
    table.find_data(anchor, dated=True)
    places = [table.position("time", one) for one in times]
    place = None if column is None else table.position("column", column)
    table.check_widths()
    numbers = [j for j in numbers if j != place and j not in places and not _is_index(table, j, len(numbers))]
    if not places:
        places = (stamps or clocks or dates or spans or _plain_time(table, numbers, place))[:]
        if len(places) == 2 and _is_end(table, *places):
            del places[1]
        if not places and sum(kind == "number" for kind in kinds.values()) < 2:
            raise FileError(
                "it needs a column of times beside the counts, written as 08:30, 2024-03-31 or plain numbers"
            )
        if len(places) != 1:
            raise FileError(f"it is unclear which column holds the times{table.offer('time')}")
    if len(places) == 1 and places[0] in clocks and dates:
        if len(dates) > 1:
            raise FileError(
                f"several columns hold dates; name the date and the time, as in time=({dates[0]}, {places[0]})"
            )
        places.insert(0, dates[0])
    numbers = [j for j in numbers if j not in places]
    if place is None and not numbers:
        raise FileError("no other column holds numbers; write the counts beside the times, as plain numbers")
    if place is None and len(numbers) > 1:
        raise FileError(f"several other columns hold numbers{table.offer('column')}")
    if place in places:
        raise FileError(f"the counts and the times are both column {place}; choose another")
    place, start = numbers[0] if place is None else place, places[-1]
    alike = (j for j in kinds if j not in (place, start) and kinds[j] == kinds.get(start))
    return place, places, next((j for j in alike if _is_end(table, start, j)), None)


def _is_index(table: Table, position: int, among: int) -> bool:
    """Whether a column only numbers the rows, and others are left to choose from."""
    cells = [row.cell(position) for row in table.grid.rows(table.start, table.start + 3)]
    named = bool(table.header and re.fullmatch(r"(id|no\.?|nr|row|index)?", forms.key(table.title(position))))
    return among > 1 and named and cells in [[str(first + k) for k in range(len(cells))] for first in (0, 1)]


def _is_end(table: Table, first: int, second: int) -> bool:
    """Whether the second column of times mostly holds the next row of the first."""
    rows = list(table.grid.rows(table.start, table.start + 200))
    return 2 * sum(a.cell(second) == b.cell(first) for a, b in itertools.pairwise(rows)) >= len(rows) - 1 > 0


def _plain_time(table: Table, numbers: list[int], place: int | None) -> list[int]:
    """Which columns of numbers may be the times: those so named, or else one of two that rises evenly."""
    if len(numbers) <= 1:
        return numbers if place is not None else []
    titles = {j: forms.key(table.title(j)) for j in numbers}
    named = [j for j in numbers if re.fullmatch(rf"(t|time|start|from|{forms.UNIT})( ?[(\[].*)?", titles[j])]
    if named or len(numbers) > 2 or place is not None:
        return named or numbers
    even = []
    for j in numbers:
        cells = [row.cell(j) for row in table.typical if forms.is_number(row.cell(j))]
        steps = np.diff(
            [float(re.sub(r"[^\d.eE+-]|[.,](?=.*[.,])", "", cell.replace(",", "."))) for cell in cells]
        )
        usual = intervals.usual_length(steps) if (steps > 0).any() else np.nan
        if np.mean(np.abs(steps - usual) <= 0.02 * usual if len(steps) else 0) > 0.5:
            even.append(j)
    return even or numbers


def _read_times(table: Table, places: list[int]) -> _Times:
    options, last = table.options, table.column(places[-1])
    labels = [last.text(row) for row in range(len(last))]
    if table.is_workbook:  # whose cells do not say whether they show seconds
        labels = [re.sub(r"(:\d\d):00$", r"\1", label) for label in labels]
    seen = Counter(map(forms.kind, labels[:200]))
    if seen["number"] + seen["span"] > seen["date"] + seen["time"] + seen["datetime"]:
        timed = np.array([forms.kind(label) != "text" for label in labels])
        starts, lengths = np.full((2, len(last)), np.nan)
        starts[timed], seconds = amounts(last[timed], table.style(places[-1]), timed=True, unit=options.unit)
        table.doubts += plain_times(last[timed], starts[timed], seconds, options.unit)
        if len(places) == 1:
            return _Times(starts, lengths, seconds, "plain", labels)
        starts *= seconds or UNITS[str(options.unit)]
        days = list[NDArray]()
    else:
        days, second, lengths, offset = moments(last, options.day_first, intervals=True)
        starts = np.where(np.isnan(days[0]), second, np.nan_to_num(second)) - offset
        for row in np.flatnonzero(~np.isnan(lengths)):  # The label of a range is its start.
            labels[row] = re.sub(rf"(?i)(.*\S){forms.TO}\d.*", r"\1", labels[row]).strip()
    first = last
    if len(places) == 2:  # A date holds for the rows below it, as in merged cells.
        first = table.column(places[0])
        above = np.maximum.accumulate(np.arange(len(first)) * (first.sizes > 0))
        days = [one[above] for one in moments(first, options.day_first, intervals=True).days]
        first.refuse(np.isnan(days[0]) & ~np.isnan(starts), f"{NOT_A_TIME}; correct or delete it")
        labels = [f"{first.text(row)} {label}".strip() for row, label in zip(above, labels, strict=True)]
    if np.isnan(days[0]).all():
        return _Times(starts, lengths, 1, "daily", labels)
    first.refuse(np.isnan(days[0]) & ~np.isnan(starts), "lacks a date, which others have; add it")
    readings = [one * DAY + starts for one in days]
    if len(readings) == 2 and not np.nanmax(shift := readings[0] - readings[1]) - np.nanmin(shift) < 1e-3:
        # Times of day that run on through midnight into the next date settle the order.
        readings = [x for x in readings if np.diff(np.unique(x[~np.isnan(x)])).max() < DAY]
        if len(readings) != 1:
            raise open_order(first, days)
    return _Times(readings[0], lengths, 1, "dated", labels)


def _with_ends(table: Table, read: _Times, places: list[int]) -> _Times:
    """The times as ranges, if the column of their ends can be read as they were."""
    try:
        ends = _read_times(table, places)
    except FileError:
        return read
    lengths = np.round(ends.starts - read.starts, 9)
    if read.kind == "daily" or len(places) == 2:
        lengths %= DAY
    alike = (ends.kind, ends.seconds) == (read.kind, read.seconds)
    return read._replace(lengths=np.where(alike & (lengths > 0), lengths, read.lengths))


def _data_rows(table: Table, counts: NDArray, read: _Times, place: int, places: list[int]) -> NDArray:
    """The rows that hold an interval. One without a time is a summary, or else a fault."""
    rows, cells = np.flatnonzero(~np.isnan(counts)), table.column(places[-1])
    timed = ~np.isnan(read.starts[rows])
    starts, ends = np.unique(read.starts[rows]), read.starts[rows] + np.nan_to_num(read.lengths[rows])
    spanning = starts.searchsorted(ends) - starts.searchsorted(read.starts[rows]) > 1  # as 8:00-17:00 does
    labelled = [i for i in np.flatnonzero(~timed).tolist() if _is_label(table, rows[i], places)]
    rows = rows[
        summaries.data_rows(table, counts[rows], cells.lines[rows], place, timed & ~spanning, labelled)
    ]
    cells.refuse(np.isnan(read.starts[rows]), f"{NOT_A_TIME}; correct or delete it", rows)
    if not len(rows):
        raise FileError("it holds no counts")
    return rows


def _is_label(table: Table, row: int, places: list[int]) -> bool:
    texts = [table.grid[table.start + row].cell(place) for place in places]
    return any(  # A letter and then digits, as in O8:00, is a slip in a time.
        re.match(r"[^\W\d](?!\d)", text) and not (forms.is_value(text) or forms.moment(text))
        for text in texts
    )


def _check_afternoon(found: intervals.Intervals, cells: Column) -> None:
    """Refuse 12:30 followed by 1:00, which sorting would put in the night."""
    hours = found.starts // 3600
    if hours.min() >= 1 and hours.max() <= 12 and not re.search("(?i)[ap]", cells.text(found.rows[0])):
        back = (hours[:-1] >= 11) & (hours[1:] <= 2)
        cells.refuse(back, "may be in the afternoon; add am and pm, or use 24 hours", found.rows[1:])


def _labels(found: intervals.Intervals, read: _Times) -> tuple[str, ...]:
    """The start of each interval as the file has it, or in a like form where it fills a gap."""
    whole_days = not ((found.starts % DAY).any())
    form = ("%Y-%m-%d" if whole_days else "%Y-%m-%d %H:%M") if read.kind == "dated" else "%H:%M"
    form += ":%S" * bool((found.starts % 60).any())

    def label(start: float, row: int) -> str:
        if row >= 0:
            return read.labels[row]
        if read.kind == "plain":
            return f"{start:.12g}"
        return (datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=start)).strftime(form)

    return tuple(map(label, found.starts.tolist(), found.rows.tolist()))
