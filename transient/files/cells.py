"""Numbers as people write them, and the choice between a decimal point and a decimal comma."""

import math
import re
from collections.abc import Iterable


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}([{thousands} '’])\d{{3}}(?:\1\d{{3}})*"
    return re.compile(rf"[+-]?(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?")


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = str.maketrans("\u00a0\u202f\u2009−．＋－", "   -.+-", "\u200b\u200e\u200f\ufeff")
_MISSING = re.compile(
    r"[+-]?(nan|inf|infinity|∞)|n[./]?a\.?|<na>|nat|null|nil|none|missing|unknown|error|true|false|tbd"
    r"|#[\w/]+[!?]|#n/?[av]|[-–—?.*]+",
    re.IGNORECASE,
)
_MISTYPED = re.compile(
    r"[\dOolI.,]+|\D{1,15}\d*[.,]\d+\D{0,8}|(?i:about|approx\w*|around|ca|circa|over|under)\W*\d+\D{0,8}"
)


class FileError(ValueError):
    """A fault in a file. The caller adds the file's name."""


def tidy(cell: str) -> str:
    """Strip padding, invisible marks, and the guards with which spreadsheets keep a number as text."""
    cell = (cell if cell.isascii() else cell.translate(_PLAIN)).strip()
    if cell.startswith(("'", '="')):
        return cell.removeprefix("=").strip("'\"")
    return cell


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark."""
    return bool(_NUMBER["."].fullmatch(cell) or _NUMBER[","].fullmatch(cell))


def is_value(cell: str) -> bool:
    """Whether the cell was probably meant as data, even if mistyped or missing, and not as a name."""
    if _MISSING.fullmatch(cell):
        return True
    if not re.search(r"\d", cell):
        return False
    if re.match(r"\W*\d", cell):
        return len(re.findall(r"[^\W\d]{3,}", cell)) < 2
    return bool(_MISTYPED.fullmatch(cell))


def _marks(cell: str) -> str:
    """The decimal marks with which the cell is a number."""
    return "".join(mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell))


def _value(cell: str, mark: str) -> float:
    return float(re.sub(r"[ '’,]" if mark == "." else r"[ '’.]", "", cell).replace(",", "."))


def _decimal_mark(cells: dict[int, str], others: Iterable[str], delimiter: str) -> str:
    """The decimal mark that the column, or failing that the rest of the table, shows beyond doubt."""
    shown: dict[str, int] = {}  # The first line that needs each mark.
    doubtful: dict[str, int] = {}  # The first line on which each mark might also separate thousands.
    for line, cell in cells.items():
        if len(marks := _marks(cell)) == 1:
            shown.setdefault(marks, line)
        elif "." in cell or "," in cell:
            doubtful.setdefault("." if "." in cell else ",", line)
    if len(shown) == 2:
        first, second = sorted(shown.values())
        raise FileError(
            f"line {second}: {cells[second]!r} has another decimal mark than {cells[first]!r} on line "
            f"{first}; write them all the same way"
        )
    if shown:
        (mark,) = shown
        grouping = "," if mark == "." else "."
        if grouping not in doubtful or any(grouping in c and _marks(c) == mark for c in cells.values()):
            return mark
        line = doubtful[grouping]
        raise FileError(
            f"line {line}: {cells[line]!r} has either a thousands separator or the wrong decimal mark; "
            f"pass decimal={mark!r} to read it as {_value(cells[line], mark):g}, or correct it"
        )
    if not doubtful:
        return "."
    elsewhere = {marks for cell in others if cell.count(".") < 2 and len(marks := _marks(cell)) == 1}
    if elsewhere == set(doubtful) and len(elsewhere) == 1:
        return elsewhere.pop()
    if "," not in doubtful and "," not in elsewhere and delimiter != ";":
        # A point is the norm here, unless whole numbers such as 987 stand among the likes of 1.234.
        whole = max((_value(cell, ".") for cell in cells.values() if "." not in cell), default=0)
        if whole < 100 or whole < max(_value(cell, ".") for cell in cells.values() if "." in cell):
            return "."
    line = min(doubtful.values())
    raise FileError(
        f"line {line}: {cells[line]!r} is ambiguous; pass decimal='.' to read it as "
        f"{_value(cells[line], '.'):g}, or decimal=',' to read it as {_value(cells[line], ','):g}"
    )


def durations(
    cells: dict[int, str], others: Iterable[str], delimiter: str, decimal: str | None
) -> list[float]:
    """The values of a column's `cells`, keyed by line. `others` are the rest of the table's cells."""
    for position, (line, cell) in enumerate(cells.items()):
        if not is_number(cell):
            heading = f", or pass skip_lines={line} if the data begin below it" if position < 10 else ""
            raise FileError(f"line {line}: {cell!r:.60} is not a number; correct or delete it{heading}")
    mark = decimal or _decimal_mark(cells, others, delimiter)
    values = []
    for line, cell in cells.items():
        if not _NUMBER[mark].fullmatch(cell):
            raise FileError(f"line {line}: {cell!r} is not a number with decimal={mark!r}; correct either")
        values.append(_value(cell, mark))
        if not 0 <= values[-1] < math.inf:
            cause = "negative" if values[-1] < 0 else "too large"
            raise FileError(f"line {line}: {cell!r} is {cause}, so not a duration; correct or delete it")
    return values
