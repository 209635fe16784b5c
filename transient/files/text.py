"""From the bytes of a text file to rows of cells: the encoding and the delimiter."""

import codecs
import csv
import io
import re
from typing import NamedTuple

from transient.files.cells import FileError, is_number, tidy

ONE_COLUMN = "\x1f"  # A delimiter that no file holds.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [
    *(f"cp{page}" for page in (1252, 1250, 1251, *range(1253, 1259), 932, 936, 949, 950, 850)),
    "mac_roman",
]


class Row(NamedTuple):
    """A row that is not blank, without the empty cells at its end."""

    line: int
    cells: list[str]

    def cell(self, position: int) -> str:
        return self.cells[position] if position < len(self.cells) else ""

    @property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")


def decode(data: bytes, name: str, encoding: str | None) -> str:
    """The text, with plain line ends. Code pages agree on digits, so only `name` chooses among them."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"\x93NUMPY", b"PAR1", b"%PDF")):
        raise FileError("this is a workbook or another binary file; save it as CSV text")
    encoding = encoding or next((codec for mark, codec in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and 8 * data.count(0) > len(data):
        encoding = "utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"encoding must name a text encoding, such as 'cp1252', not {encoding!r}") from None
    except UnicodeError as error:
        if encoding:
            raise FileError(f"this is not {encoding} text ({error}); pass the right encoding=") from None
        texts = (data.decode(page, "replace") for page in ["utf-8", *_CODE_PAGES] if not name.isascii())
        text = next((t for t in texts if name.casefold() in t.casefold()), data.decode("cp1252", "replace"))
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if control := re.search(r"[\x00\x1f]", text):
        line = text.count("\n", 0, control.start()) + 1
        raise FileError(f"line {line}: this is not text; save the file as CSV, or pass its encoding=")
    return text


def split(text: str, delimiter: str) -> list[Row]:
    """The rows that are not blank. The delimiter " " stands for any run of spaces and tabs."""
    if delimiter == " ":
        text = re.sub(r"(?m)^# ", "", text.replace("\t", " "))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows, line = [], 1
    try:
        for raw in reader:
            if reader.line_num > line:
                _check_quotes(raw, delimiter, line)
            cells = [tidy(cell) for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append(Row(line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise FileError(f"line {line}: {error}; look for a quotation mark that is not closed") from None
    return rows


def _check_quotes(cells: list[str], delimiter: str, line: int) -> None:
    """A quoted cell may span lines, but not lines that look like rows of their own."""
    for cell in cells:
        for inner in cell.split("\n")[1:]:
            parts = inner.split(delimiter)
            if len(parts) >= len(cells) and any(is_number(tidy(part)) for part in parts):
                raise FileError(
                    f"line {line}: a quotation mark swallows the rows below it; close or remove it"
                )


def find_delimiter(text: str, column: str | int | None, decimal: str | None, skip: int) -> str:
    """The delimiter that most lines of data hold."""
    unquoted = (re.sub(r'"[^"]*"', "q0", line) if '"' in line else line for line in text.split("\n"))
    lines = {n: line for n, line in enumerate(unquoted, 1) if line.strip()}
    body = {n: line for n, line in lines.items() if n > skip and re.search(r"\d", line)}
    first = next((n for n, line in body.items() if _has_number(line)), min(body, default=0))
    heading = next((lines[n].strip() for n in reversed(lines) if n < first), None)
    body = {n: line for n, line in body.items() if n >= first}
    for mark in "\t;|":
        inside = [mark in (line.strip() if mark == "\t" else line) for line in body.values()]
        if 2 * sum(inside) > len(body) or (
            heading and mark in heading and any(mark in x for x in body.values())
        ):
            return mark
    body = {n: line.strip() for n, line in body.items()}
    several = 2 * sum(" " in line for line in body.values()) > len(body)
    singles = {n: line for n, line in body.items() if is_number(tidy(line)) and not line.endswith(",")}
    if 2 * len(singles) > len(body):
        return _one_column_or_two(singles, heading, column, decimal)
    if not any("," in line for line in body.values()):
        return " " if several else "," if heading and "," in heading and '"' in text else ONE_COLUMN
    if several and all(
        re.fullmatch(r"[^,]* +\d+(,\d+)?|(\d+(,\d+)? +)+[^,]*(,\d+)?", x) for x in body.values()
    ):
        if decimal == ",":
            return " "
        if not (heading and "," in heading):
            raise FileError(
                f"line {first}: {body[first]!r:.60} is ambiguous; pass delimiter=',' if commas separate the "
                "columns, or decimal=',' if spaces do"
            )
    return ","


def _has_number(line: str) -> bool:
    """Whether a line holds a number as a cell of its own."""
    return any(is_number(tidy(cell)) for cell in re.split(r"[\t;|,]", line))


def _one_column_or_two(
    lines: dict[int, str], heading: str | None, column: str | int | None, decimal: str | None
) -> str:
    """Decide whether lines such as 1,5 or 1 234 hold one number or two."""
    mark = "," if any("," in line for line in lines.values()) else " "
    marked = [n for n, line in lines.items() if mark in line]
    named = isinstance(column, str) and heading is not None
    if named and tidy(str(heading)).lstrip("# ").casefold() == tidy(str(column)).casefold():
        return ONE_COLUMN
    divided = heading is not None and mark in heading.lstrip("# ")
    if not marked:
        return "," if heading and "," in heading and column not in (None, 0) else ONE_COLUMN
    if decimal == "," and mark == ",":
        return ONE_COLUMN
    if column not in (None, 0):
        return ONE_COLUMN if named and not divided else mark
    if mark == "," and divided and ", " not in str(heading):
        return mark
    uneven = len(marked) < len(lines) or any(re.search(r",0\d", lines[n]) for n in marked)
    headed = heading is not None and not divided
    if (uneven or headed) if column is None else (uneven and headed):
        return ONE_COLUMN
    line = lines[marked[0]]
    one = "decimal=','" if re.fullmatch(r"[^,]*,[^,.]*", line) else "delimiter=';'"
    raise FileError(
        f"line {marked[0]}: {line!r} is ambiguous; pass {one} if it is one number, "
        f"or delimiter={mark!r} and a column if it is a row of several"
    )
