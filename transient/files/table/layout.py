"""Opening a user's table: its header, its columns and its rows of data."""

import os
import re
import sys
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from numpy.typing import NDArray

from transient.files.cells import UNITS, forms
from transient.files.cells.amounts import Style
from transient.files.cells.column import Column
from transient.files.cells.forms import FileError, is_datum, is_number, is_value, key
from transient.files.table import text, workbooks
from transient.files.table.grid import Grid, Row
from transient.numerics import arguments

Name = str | int | None  # a column's name, or its position

_SAMPLE = 1000  # rows that the layout is learnt from


class FileWarning(UserWarning):
    """A file was read, but a line of it may mean something else."""


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords that every reader takes."""

    unit: str | None
    sheet: Name
    delimiter: str | None
    decimal: str | None
    encoding: str | None
    day_first: bool | None
    skip_lines: int | None
    skip_empty: bool
    summary_rows: str | None

    def __post_init__(self) -> None:
        vars(self)["sheet"] = name("sheet", self.sheet)
        if self.skip_lines is not None:
            vars(self)["skip_lines"] = arguments.whole("skip_lines", self.skip_lines)
        mark = self.delimiter
        if mark is not None and (not isinstance(mark, str) or len(mark) != 1 or mark in '"\r\n'):
            raise ValueError(f"delimiter must be one character, such as ';' or '\\t', not {mark!r}")
        arguments.choice("unit", self.unit, (None, *UNITS))
        arguments.choice("decimal", self.decimal, (None, ".", ","))
        arguments.choice("day_first", self.day_first, (None, True, False))
        arguments.choice("skip_empty", self.skip_empty, (False, True, None))
        arguments.choice("summary_rows", self.summary_rows, (None, "drop", "keep"))


def name(keyword: str, value: object) -> Name:
    """Check a name or a position."""
    return value if value is None or isinstance(value, str) else arguments.whole(keyword, value)


@contextmanager
def opened(path: str | os.PathLike[str], options: Options, columns: Sequence[Name]) -> Iterator["Table"]:
    """The table that has these `columns`. Its faults and doubts get the name of the file."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(
            f"path must be the name of a file, not {path!r:.60}; for numbers use Empirical(samples)"
        )

    def placed(message: str) -> str:
        return f"{os.fspath(path)}{',' if message.startswith('line') else ':'} {message}"

    doubts: list[str] = []
    try:
        table = Table(_load(Path(path).expanduser()), options, columns)
        doubts = table.doubts
        yield table
    except FileError as fault:  # A doubt may be its cause.
        raise ValueError(placed(". Also, ".join([str(fault), *doubts]))) from None
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in (
        "transient",
        "contextlib",
    ):
        frame, level = frame.f_back, level + 1
    for doubt in doubts:
        warnings.warn(placed(doubt), FileWarning, stacklevel=level)


def _load(path: Path) -> bytes:
    with path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size  # That of a pipe is 0.
        data = file.read(-1 if size else text.MOST_BYTES + 1) if size <= text.MOST_BYTES else b""
    if max(size, len(data)) > text.MOST_BYTES:
        raise FileError(f"it is past the limit of {text.MOST_BYTES:,} bytes; keep a part of it")
    return data


class Table:
    """A grid, with the place where its data begin. `find_data` must be called first."""

    def __init__(self, data: bytes, options: Options, columns: Sequence[Name]) -> None:
        self.options, self.doubts, self.start = options, list[str](), 0
        self._names = [column for column in columns if isinstance(column, str)]
        self.header: list[Row] = []  # the names, and any rows of units below them
        self.is_workbook = data.startswith(workbooks.SIGNATURES)
        if self.is_workbook:
            content, self._delimiter = workbooks.read(data, options.sheet, self._names), workbooks.DELIMITER
        elif options.sheet is not None:
            raise FileError("this is text, which has no sheets; leave out sheet")
        else:
            content, delimiter = text.decode(data, self._names, options.encoding), options.delimiter
            if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', content):  # Excel's own hint
                content, delimiter = content[declared.end() :], delimiter or declared[1]
            column = columns[0] if len(columns) == 1 else 1  # which stands for several
            self._delimiter = delimiter or text.find_delimiter(
                content, column, options.decimal, options.skip_lines or 0
            )
        self.grid = Grid(content, self._delimiter, quoting=not self.is_workbook)
        self._top = self.grid.below(options.skip_lines or 0)
        # Some rows with numbers or times in them, nearly all of which are data.
        holding = (row for row in self.grid.rows(self._top) if any(map(is_datum, row.cells)))
        self.typical = list(islice(holding, _SAMPLE))
        if not self.typical:
            for row in self.grid.rows(self._top):
                if cell := next(filter(is_value, row.cells), None):
                    raise FileError(f"line {row.line}: {cell!r:.60} is not a number; correct or delete it")
            raise FileError("it holds no numbers")
        numeric = [row for row in self.typical if any(map(is_number, row.cells))]
        if 3 * len(numeric) >= len(self.typical):  # The rest are titles with a date in them.
            self.typical = numeric
        self.width = Counter(len(row.cells) for row in reversed(self.typical)).most_common(1)[0][0]

    def find_data(self, position: int | None, *, dated: bool = False) -> None:
        """Find the header by a name in it, or else by where the values at `position` begin."""
        grid, skipping = self.grid, self.options.skip_lines is not None
        if self._names:
            named = self._find_name(self._names[0])
            self.start = self._top if skipping else named + 1
            self.header = list(grid.rows(named, min(self.start, named + 3)))
        else:
            if position is None:
                position = next(j for j, cell in enumerate(self.typical[-1].cells) if cell)
            self.start = self._top if skipping else self._first_data(position, dated)
            above = list(grid.rows(max(self.start - 2, 0), self.start))
            fits = [row.filled > 1 or len(row.cells) >= self.width for row in above]
            if above and fits[-1] and (self._delimiter != " " or len(above[-1].cells) == self.width):
                self.header = above if skipping and above[0].filled >= self.width > 1 else above[-1:]
        if self.start == len(grid):
            raise FileError("it holds no rows below the header")

    def position(self, keyword: str, column: Name) -> int:
        """Where the column is. If none is given, there must be just one."""
        if isinstance(column, str):
            return self._place(self.header[0], column)
        widths = self.grid.widths[self.start :]
        if column is None:
            last = int(widths.max()) - 1
            if (column := next((j for j in range(last) if self.column(j).sizes.any()), last)) < last:
                row = next(
                    (row for row in self.grid.rows(self.start) if row.filled > 1), self.grid[self.start]
                )
                raise FileError(f"line {row.line}: there are {widths.max()} columns{self.offer(keyword)}")
        if column >= widths.max():
            raise FileError(
                f"{keyword}={column} is past the last column{self._listed()}, which is {widths.max() - 1} "
                "counting from 0"
            )
        return column

    def _listed(self) -> str:
        return f" ({', '.join(map(repr, self.header[0].cells)):.200})" if self.header else ""

    def offer(self, keyword: str) -> str:
        """The names of the columns, and how to choose among them."""
        how = "name or by " if self.header else ""
        return f"{self._listed()}; choose one with {keyword}=, by {how}position from 0"

    def column(self, position: int) -> Column:
        return self.grid.column(position, self.start)

    def title(self, position: int) -> str:
        """The column's name, with the unit from a row below that in brackets."""
        first, *rest = [row.cell(position) for row in self.header] or [""]
        return " ".join([first, *(f"({cell.strip('()[]')})" for cell in rest if cell)])

    def style(self, position: int) -> Style:
        rows = self.grid.rows(self.start, self.start + 20 * _SAMPLE)
        others = (cell for row in rows for j, cell in enumerate(row.cells) if j != position)
        return Style(
            self.title(position),
            self.options.decimal,
            self._delimiter,
            others,
            lambda n: self.cure(n, position),
        )

    def cure(self, line: int, position: int) -> str:
        """What to do about a cell that cannot be read. Lines are to be skipped only if no data go with them."""
        index = self.grid.below(line) - 1
        row = self.grid[index]
        if re.fullmatch(r"\d+h\d\d", cell := row.cell(position)):
            return f"write a duration as {cell}m, or if these are times of day, name two with start= and end="
        if forms.moment(cell):
            return "correct it, or if durations run between two columns of times, name those with start= and end="
        # Above a header there may be facts about the file, each a name and a value.
        names = [above.cells[0] for above in self.grid.rows(self.start, min(index, self.start + 30))]
        facts = not self.header and index < self.start + 30 and not any(map(is_value, names))
        spoilt = any(map(is_datum, row.cells)) or (self.header and is_value(cell))  # and so a row of data
        if (index == self.start and not spoilt) or (facts and self._is_header(row)):
            return f"correct or delete it, or pass skip_lines={line} if the data begin below it"
        return "correct or delete it"

    def check_widths(self) -> None:
        """Refuse a row whose cells may have slipped into other columns."""
        model = self.header[0] if self.header else self.grid[self.start]
        extra = self.grid.widths[self.start :] - max(len(row.cells) for row in [model, *self.header])
        exact = self._delimiter == " " or (self._delimiter == "," and not self.header)
        slipped = extra != 0 if exact else (extra > 0) & bool(self.header) & (not self.is_workbook)
        if slipped.any():
            row = self.grid[self.start + int(slipped.argmax())]
            raise FileError(
                f"line {row.line}: the number of cells is {len(row.cells)}, but {len(model.cells)} on line "
                f"{model.line}; fill in empty cells, name every column in a header, and put quotes round "
                "any cell that holds the delimiter"
            )

    def check_empty(self, column: Column, empty: NDArray, position: int) -> None:
        """Refuse empty cells, unless their rows are to be left out."""
        if empty.any() and not self.options.skip_empty:
            row = empty.argmax()
            what = (
                f"{column.cite(row)} is not a number, so"
                if column.sizes[row]
                else f"line {column.lines[row]}:"
            )
            raise FileError(
                f"{what} the cell in column {position} is empty; fill it in, or pass skip_empty=True to leave "
                "out such rows"
            )

    def _find_name(self, name: str) -> int:
        """The index of the header that holds `name`."""
        above = range(len(self.grid))[: _SAMPLE if self.options.skip_lines is None else self._top]
        found = next((i for i in above if key(name) in map(key, self.grid[i].cells)), None)
        if found is None:
            headers = [self.grid[i] for i in above[:20] if self._is_header(self.grid[i])]
            raise _no_name(name, headers[-1] if headers else None)
        for i in above[found + 1 :]:  # A title may repeat the name.
            if any(map(is_value, self.grid[i].cells)):
                break
            if key(name) in map(key, self.grid[i].cells) and self.grid[found].filled == 1:
                found = i
        return found

    @staticmethod
    def _place(header: Row, name: str) -> int:
        """Where the header has `name`. Case and spacing matter only to tell two apart."""
        places = [j for j, cell in enumerate(header.cells) if cell == name]
        places = places or [j for j, cell in enumerate(header.cells) if key(cell) == key(name)]
        if not places:
            raise _no_name(name, header)
        if len(places) > 1:
            raise FileError(
                f"line {header.line}: columns {places} are all named {name!r}; pass a position instead"
            )
        return places[0]

    def _first_data(self, position: int, dated: bool) -> int:
        """The index of the first row below any title and header."""
        grid, cells = self.grid, [row.cell(position) for row in self.typical[-20:]]
        clocked = dated and 2 * sum(bool(forms.moment(cell)) for cell in cells) > len(cells)

        def holds_data(row: Row) -> bool:
            if (dated and row.filled == 1 < self.width) or (clocked and is_number(row.cell(position))):
                return False
            if self._delimiter == " " and len(row.cells) != self.width:
                return is_value(" ".join(row.cells))
            return is_value(row.cell(position)) or (dated and is_datum(row.cell(position)))

        if position >= grid.widths.max():
            return len(grid) - 1
        start = next((i for i, row in enumerate(grid.rows()) if holds_data(row)), len(grid) - 1)
        # A lone time is a title, unless one of its kind comes next.
        kind = forms.kind(grid[start].cell(position))
        while dated and start and kind != "text" and forms.kind(grid[start - 1].cell(position)) == kind:
            start -= 1
        # A row with values in other columns is data too, unless it reads as a title with a comma in it.
        while start and len(grid[start - 1].cells) <= self.width + 1:
            pairs = list(zip(grid[start - 1].cells, grid[start].cells, strict=False))
            alike = [
                is_value(a) == is_value(b) for j, (a, b) in enumerate(pairs) if j != position and a and b
            ]
            if not (alike and all(alike) and any(is_value(a) for a, _ in pairs)):
                break
            start -= 1
        if start:
            self._check_header(start, position)
        self._check_first_row(start, position)
        return start

    def _check_header(self, start: int, position: int) -> None:
        """Refuse or doubt a header that may be a spoilt row of data."""
        upper, lower, first = self.grid[max(start - 2, 0)], self.grid[start - 1], self.grid[start]
        if any(is_value(cell) for j, cell in enumerate(first.cells) if j != position):
            return
        cell, adjacent = lower.cell(position), lower.line == upper.line + 1
        cure = f"correct it, or pass skip_lines={lower.line} if this line is the header"
        if adjacent and (
            upper.filled >= self.width > 1 or (self.width == 1 and upper.cells[0].isidentifier())
        ):
            raise FileError(f"line {lower.line}: {cell!r:.60} is not a number; {cure}")
        named_above = adjacent and forms.named_unit(upper.cell(position)) and not forms.named_unit(cell)
        if named_above or forms.mentions_time(cell):
            self.doubts.append(f"line {lower.line}: {cell!r:.60} is passed over, but may be data; {cure}")

    def _check_first_row(self, start: int, position: int) -> None:
        """Refuse or doubt a first row of data that may be a header."""
        first, rest = self.grid[start], list(self.grid.rows(start + 1, start + _SAMPLE))
        if not (rest and is_number(cell := first.cell(position))):
            return
        others = [j for j, other in enumerate(first.cells) if j != position and other]
        titled = any(
            not is_value(first.cells[j]) and all(is_value(row.cell(j)) for row in rest) for j in others
        )
        labels = [label for label in first.cells if label]
        counting = not start and labels == [str(j) for j in range(len(labels))]  # as pandas heads its columns
        indexed = not first.cells[0] and all(row.cells[0] for row in rest)
        unlike = all(re.search("[.,:]", row.cell(position)) for row in rest)
        doubt = (
            f"line {first.line}: {cell!r} may be part of a title or header; pass skip_lines={first.line} if so, "
            f"or skip_lines={first.line - 1} if it is data"
        )
        headed = start and self._is_header(self.grid[start - 1])  # Then this is data, or a total on top.
        if (titled and not headed) or (counting and (indexed or unlike)):
            raise FileError(doubt)
        if counting or (not start and re.fullmatch(r"19[89]\d|20[0-4]\d", cell) and self._is_apart(position)):
            self.doubts.append(doubt)

    def _is_header(self, row: Row) -> bool:
        return len(row.cells) >= self.width and not any(map(is_value, row.cells))

    def _is_apart(self, position: int) -> bool:
        """Whether no other cell of the column has four digits, as a year at its head does."""
        return not any(re.fullmatch(r"\d{4}([.,]\d*)?", row.cell(position)) for row in self.typical[1:])


def _no_name(name: str, header: Row | None) -> FileError:
    found = f"line {header.line} has {str(header.cells)[1:-1]:.200}" if header else "there is no header"
    return FileError(f"no column is named {name!r}: {found}; pass a column's name, or its position from 0")
