"""Read one column of durations from a text file: find the header, the column and the rows of data."""

import os
import re
import unicodedata
from collections import Counter
from pathlib import Path

from transient.files.cells import FileError, durations, is_number, is_value, tidy
from transient.files.text import Row, decode, find_delimiter, split
from transient.numerics import arguments

_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|totaal|totale|sum|summe|somme|suma|gesamt|mean|average|avg|median|mittelwert"
    r"|moyenne|std|stdev|count):?",
    re.IGNORECASE,
)


def read_durations(
    path: str | os.PathLike[str],
    column: str | int | None,
    delimiter: str | None,
    decimal: str | None,
    encoding: str | None,
    skip_lines: int | None,
    skip_empty: bool,
) -> list[float]:
    """The work of `Empirical.from_file`."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(
            f"path must be the name of a file, not {path!r:.60}; for numbers use Empirical(samples)"
        )
    if column is not None and not isinstance(column, str):
        column = arguments.whole("column", column)
    if skip_lines is not None:
        skip_lines = arguments.whole("skip_lines", skip_lines)
    if delimiter is not None and (
        not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n'
    ):
        raise ValueError(f"delimiter must be one character, such as ';' or '\\t', not {delimiter!r}")
    arguments.choice("decimal", decimal, (None, ".", ","))
    try:
        text = decode(
            Path(path).expanduser().read_bytes(), column if isinstance(column, str) else "", encoding
        )
        if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text):  # Excel's own hint
            text, delimiter = text[declared.end() :], delimiter or declared[1]
        delimiter = delimiter or find_delimiter(text, column, decimal, skip_lines or 0)
        rows = split(text, delimiter)
        header, data, position = _locate(rows, column, skip_lines, delimiter)
        _check_widths(header, data, delimiter)
        cells = _column(data, position, skip_empty)
        others = (cell for row in data for j, cell in enumerate(row.cells) if j != position)
        values = durations(cells, others, delimiter, decimal)
        _check_summary(data, position, values)
        if not any(values):
            raise FileError("it holds no duration above 0")
    except FileError as fault:
        message = str(fault)
        raise ValueError(f"{os.fspath(path)}{',' if message.startswith('line') else ':'} {message}") from None
    return values


def _locate(
    rows: list[Row], column: str | int | None, skip_lines: int | None, delimiter: str
) -> tuple[Row | None, list[Row], int]:
    """The header if there is one, the rows of data, and the position of the column."""
    numeric = [row for row in rows if row.line > (skip_lines or 0) and any(map(is_number, row.cells))]
    if not numeric:
        for row in rows:
            if row.line > (skip_lines or 0) and (cell := next(filter(is_value, row.cells), None)):
                raise FileError(
                    f"line {row.line}: {cell!r:.60} is not a number; durations must be plain numbers"
                )
        raise FileError("it holds no numbers")
    width = Counter(len(row.cells) for row in reversed(numeric)).most_common(1)[0][0]
    if isinstance(column, str):
        named, position = _find_name(rows, column, skip_lines, width)
        return named, [row for row in rows if row.line > (skip_lines or named.line)], position

    position = next(j for j, cell in enumerate(numeric[-1].cells) if cell) if column is None else column
    if skip_lines is None:
        start = _first_data(rows, position, width, delimiter)
    else:
        start = sum(row.line <= skip_lines for row in rows)
    above, data = rows[:start], rows[start:]
    header = above[-1] if above and (above[-1].filled > 1 or len(above[-1].cells) >= width) else None
    if header and delimiter == " " and len(header.cells) != width:
        header = None
    used = {j for row in data for j, cell in enumerate(row.cells) if cell}
    names = f" ({', '.join(map(repr, header.cells)):.200})" if header else ""
    if column is None and len(used) > 1:
        row = next((row for row in data if row.filled > 1), data[0])
        raise FileError(
            f"line {row.line}: there are {max(used) + 1} columns{names}; choose one with column=, "
            f"by {'name or by ' if header else ''}position from 0"
        )
    if position > max(used):
        raise FileError(
            f"column={column} is past the last column{names}, which is {max(used)} counting from 0"
        )
    return header, data, position


def _key(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", tidy(name)).lstrip("#").casefold().split())


def _find_name(rows: list[Row], name: str, skip_lines: int | None, width: int) -> tuple[Row, int]:
    """The header row that holds `name`, and where. Case and spacing matter only to tell two apart."""
    above = rows[:1000] if skip_lines is None else [row for row in rows if row.line <= skip_lines]
    matches = [row for row in above if _key(name) in map(_key, row.cells)]
    if not matches:
        headers = [row for row in above[:20] if len(row.cells) >= width and not any(map(is_value, row.cells))]
        found = (
            f"line {headers[-1].line} has {str(headers[-1].cells)[1:-1]:.200}"
            if headers
            else "there is no header"
        )
        raise FileError(f"no column is named {name!r}: {found}; pass a column's name, or its position from 0")
    header = matches[0]
    for row in rows[rows.index(header) + 1 :]:  # A title may repeat the name.
        if any(map(is_value, row.cells)):
            break
        if row in matches and header.filled == 1:
            header = row
    places = [j for j, cell in enumerate(header.cells) if cell == name]
    places = places or [j for j, cell in enumerate(header.cells) if _key(cell) == _key(name)]
    if len(places) > 1:
        raise FileError(
            f"line {header.line}: columns {places} are all named {name!r}; pass a position instead"
        )
    return header, places[0]


def _first_data(rows: list[Row], position: int, width: int, delimiter: str) -> int:
    """The index of the first row below any title and header."""

    def holds_data(row: Row) -> bool:
        if delimiter == " " and len(row.cells) != width:
            return is_value(" ".join(row.cells))
        return is_value(row.cell(position))

    start = next((i for i, row in enumerate(rows) if holds_data(row)), len(rows) - 1)
    # A row with values in other columns is data too, unless it reads as a title with a comma in it.
    while start and len(rows[start - 1].cells) <= width + 1:
        pairs = list(zip(rows[start - 1].cells, rows[start].cells, strict=False))
        alike = [is_value(a) == is_value(b) for j, (a, b) in enumerate(pairs) if j != position and a and b]
        if not (alike and all(alike) and any(is_value(a) for a, _ in pairs)):
            break
        start -= 1

    _check_start(rows, start, position, width)
    return start


def _check_start(rows: list[Row], start: int, position: int, width: int) -> None:
    """Refuse a header that may be a spoilt row of data, and a first row of data that may be a header."""
    first, rest = rows[start], rows[start + 1 :]
    others = [j for j, cell in enumerate(first.cells) if j != position and cell]
    if start >= 2 and not any(is_value(first.cells[j]) for j in others):
        upper, lower = rows[start - 2 : start]
        like_a_header = upper.filled >= width > 1 or (width == 1 and upper.cells[0].isidentifier())
        if like_a_header and lower.line == upper.line + 1:
            raise FileError(
                f"line {lower.line}: {lower.cell(position)!r:.60} is not a number; correct it, or pass "
                f"skip_lines={lower.line} if this line is the header"
            )
    if not (rest and is_number(first.cell(position))):
        return
    titled = any(not is_value(first.cells[j]) and all(is_value(row.cell(j)) for row in rest) for j in others)
    labels = [cell for cell in first.cells if cell]
    counting = not start and labels == [str(j) for j in range(len(labels))]  # as pandas heads its columns
    indexed = not first.cells[0] and all(row.cells[0] for row in rest)
    if titled or (counting and (indexed or all(re.search("[.,]", row.cell(position)) for row in rest))):
        raise FileError(
            f"line {first.line}: {first.cell(position)!r} may be part of a title or header; pass "
            f"skip_lines={first.line} if so, or skip_lines={first.line - 1} if it is a duration"
        )


def _check_widths(header: Row | None, data: list[Row], delimiter: str) -> None:
    """Refuse a row whose cells may have slipped into other columns."""
    if not data:
        return
    model = header or data[0]
    for row in data:
        extra = len(row.cells) - len(model.cells)
        slipped = extra > 0 if header else delimiter == "," and extra != 0
        if slipped or (delimiter == " " and extra):
            raise FileError(
                f"line {row.line}: the number of cells is {len(row.cells)}, but {len(model.cells)} on line "
                f"{model.line}; fill in empty cells, name every column in a header, and put quotes round "
                "any cell that holds the delimiter"
            )


def _column(data: list[Row], position: int, skip_empty: bool) -> dict[int, str]:
    """The column's cells by line."""
    for row in data:
        if not (skip_empty or row.cell(position)):
            raise FileError(
                f"line {row.line}: the cell in column {position} is empty; fill it in, or pass "
                "skip_empty=True to leave out such rows"
            )
    return {row.line: row.cell(position) for row in data if row.cell(position)}


def _check_summary(data: list[Row], position: int, values: list[float]) -> None:
    """Refuse a total or a mean below the data, which would pass for one more duration."""
    labels = Counter(cell for row in data for cell in row.cells if not cell[:1].isdigit())
    for row in data[1:][-6:]:
        named = any(_SUMMARY.fullmatch(cell) and labels[cell] == 1 for cell in row.cells)
        bare = row is data[-1] and len(values) > 2 and row.filled < data[0].filled
        if row.cell(position) and (named or (bare and abs(sum(values) - 2 * values[-1]) < 1e-6 * values[-1])):
            raise FileError(f"line {row.line}: this row looks like a summary, not a duration; delete it")
