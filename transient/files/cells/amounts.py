"""Columns of numbers and durations: the decimal mark, clocks and units."""

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from transient.files.cells import UNITS, forms
from transient.files.cells.column import Column, Shape
from transient.files.cells.forms import NUMBER, FileError, Span

CLOCKS = {"h:mm": 3600, "m:ss": 60}  # the seconds in the first field
ASK_UNIT = "unit='s', unit='min', unit='h' or unit='day', the model's unit of time"


class Style(NamedTuple):
    """What the user and the rest of the table say about a column."""

    title: str  # its header
    decimal: str | None
    delimiter: str
    others: Iterable[str]  # cells of the other columns
    cure: Callable[[int], str]  # for the cell on this line, which cannot be read


class _Numeral(NamedTuple):
    """A number in the cells of one shape."""

    shape: Shape
    span: Span
    seconds: float  # in its unit, or 0 if it has none
    line: int

    @property
    def text(self) -> str:
        return self.shape.text[slice(*self.span)]

    def read(self, mark: str) -> NDArray:
        return self.shape.number(self.span, mark)


def _marks(cell: str) -> str:
    """The decimal marks with which the cell is a number."""
    return "".join(mark for mark, pattern in NUMBER.items() if pattern.fullmatch(cell))


def _decimal_mark(numerals: list[_Numeral], style: Style, timed: bool) -> str:
    """The decimal mark that the column, or failing that the rest of the table, shows beyond doubt."""
    shown: dict[str, _Numeral] = {}  # The first that needs each mark.
    doubtful: dict[str, _Numeral] = {}  # The first in which each mark might also separate thousands.
    for one in numerals:
        if len(marks := _marks(one.text)) == 1:
            shown.setdefault(marks, one)
        elif "." in one.text or "," in one.text:
            doubtful.setdefault("." if "." in one.text else ",", one)
    if len(shown) == 2:
        first, second = shown.values()
        raise FileError(
            f"line {second.line}: {second.text!r} has another decimal mark than {first.text!r} on line "
            f"{first.line}; write them all the same way"
        )
    if shown:
        (mark,) = shown
        grouping = "," if mark == "." else "."
        if grouping not in doubtful or any(grouping in x.text and _marks(x.text) == mark for x in numerals):
            return mark
        one = doubtful[grouping]
        raise FileError(
            f"line {one.line}: {one.text!r} has either a thousands separator or the wrong decimal mark; "
            f"pass decimal={mark!r} to read it as {one.read(mark)[0]:g}, or correct it"
        )
    if not doubtful:
        return "."
    elsewhere = {marks for cell in style.others if cell.count(".") < 2 and len(marks := _marks(cell)) == 1}
    if elsewhere == set(doubtful) and len(elsewhere) == 1:
        return elsewhere.pop()
    if timed and "," not in doubtful and "," not in elsewhere and style.delimiter != ";":
        # A point is the norm in durations, unless whole numbers such as 987 stand among the likes of 1.234.
        whole = max((one.read(".").max() for one in numerals if "." not in one.text), default=0)
        if whole < 100 or whole < max(one.read(".").max() for one in numerals if "." in one.text):
            return "."
    one = next(iter(doubtful.values()))
    raise FileError(
        f"line {one.line}: {one.text!r} is ambiguous; pass decimal='.' to read it as "
        f"{one.read('.')[0]:g}, or decimal=',' to read it as {one.read(',')[0]:g}"
    )


def _first_field(clock: re.Match[str], title: str, given: str | None) -> float:
    """The seconds in the first field of a clock, or 0 if nothing settles that."""
    if clock[3]:
        return 3600
    if forms.unit_seconds(clock[5] or "") in CLOCKS.values():
        return forms.unit_seconds(clock[5])
    if given:
        return CLOCKS[given]
    if re.search(r"(?i)\b(mm?|min):(ss?|sec)\b", title) or clock[4]:
        return 60
    return 3600 if re.search(r"(?i)\bhh?:(mm?|min)\b", title) else 0


def _clock(column: Column, shape: Shape, clock: re.Match[str], first: float) -> NDArray:
    """The seconds on the clocks of one shape."""
    last = 3 if clock[3] else 2
    fields = [shape.number(clock.span(group)) for group in range(1, last)]
    fields.append(shape.number((clock.start(last), max(clock.end(last), clock.end(4))), (clock[4] or ".")[0]))
    column.refuse(np.max(fields[1:], axis=0) >= 60, "has 60 or more after a colon; correct it", shape.rows)
    return sum(field * (first / 60**k) for k, field in enumerate(fields))  # type: ignore[return-value]


def amounts(
    column: Column, style: Style, *, timed: bool = False, unit: str | None = None, clock: str | None = None
) -> tuple[NDArray, float]:
    """The values, with NaN for the empty cells, and the seconds in their unit, or 0 if the file names none.

    Only if `timed` may the cells be durations, which need the model's `unit`.
    """
    values = np.full(len(column), np.nan)
    numerals: list[_Numeral] = []
    clocks: list[tuple[Shape, re.Match[str], float]] = []
    with_units: list[Shape] = []
    for shape in column.shapes():
        row, line = shape.rows[0], int(column.lines[shape.rows[0]])
        if forms.is_number(shape.text):
            numerals.append(_Numeral(shape, (0, len(shape.text)), 0, line))
        elif timed and (parts := forms.terms(shape.text)):
            if shape.text.startswith("-"):
                raise FileError(f"{column.cite(row)} is negative; correct or delete it")
            with_units.append(shape)
            numerals += [_Numeral(shape, span, seconds, line) for span, seconds in parts[0]]
            if parts[1]:
                clocks.append((shape, parts[1], _first_field(parts[1], style.title, clock)))
        elif forms.MISSING.fullmatch(shape.text) or not shape.text:
            continue
        else:
            raise FileError(f"{column.cite(row)} is not a number; {style.cure(line)}")
        values[shape.rows] = 0

    mark = style.decimal or _decimal_mark(numerals, style, timed)
    for one in numerals:
        if not NUMBER[mark].fullmatch(one.text):
            raise FileError(
                f"line {one.line}: {one.text!r} is not a number with decimal={mark!r}; correct either"
            )
    named = forms.named_unit(style.title)
    if unit and not with_units and (word := forms.named_word(style.title)):
        raise FileError(
            f"the header {style.title!r:.60} names the unit {word!r}, which has no fixed length; write the "
            "column in days, under a header such as 'time (day)'"
        )
    if with_units:
        bare = next((one for one in numerals if not (one.seconds or named) and one.read(mark).any()), None)
        alike = not clocks and {one.seconds for one in numerals} == {0, UNITS.get(unit or "")}
        if bare and not alike:
            raise FileError(
                f"{column.cite(with_units[0].rows[0])} is not a number like {bare.text!r} on line {bare.line}, "
                "whose unit is unknown; write them all the same way, or name it in a header such as 'time (min)'"
            )
        named = named or UNITS.get(unit or "", 1)
        _ask(column, with_units[0], next((shape for shape, _, first in clocks if not first), None), unit)

    units = {one.seconds or named for one in numerals}
    common = units.pop() if len(units) == 1 and not clocks else 1.0
    for one in numerals:
        values[one.shape.rows] += one.read(mark) * ((one.seconds or named) / common if with_units else 1)
    for shape, found, first in clocks:
        values[shape.rows] += _clock(column, shape, found, first)
    column.refuse(np.isinf(values), "is too large; correct or delete it")
    return values, common


def _ask(column: Column, timed: Shape, unsettled: Shape | None, unit: str | None) -> None:
    """Ask at one go for all that is needed to read the durations."""
    if unsettled:
        raise FileError(
            f"{column.cite(unsettled.rows[0])} is ambiguous; pass clock='m:ss' for minutes and seconds, or "
            f"clock='h:mm' for hours and minutes{'' if unit else '; also pass ' + ASK_UNIT}"
        )
    if not unit:
        raise FileError(f"{column.cite(timed.rows[0])} is not a number but a time; pass {ASK_UNIT}")


def in_unit(values: NDArray, seconds: float, unit: str | None) -> NDArray:
    """Values in a unit of so many `seconds`, in the model's. If either is unknown, they are the same."""
    if not (seconds and unit):
        return values
    model = UNITS[unit]
    return values * (seconds / model) if seconds >= model else values / round(model / seconds)
