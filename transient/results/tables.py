"""Results as tables: CSV and pandas at full precision, and short views for the eye."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from transient.numerics.progress import Progress

if TYPE_CHECKING:
    import pandas

Columns = Mapping[str, NDArray]  # 1-D and equally long; floats, text, or objects such as mpmath numbers
Cells = list[list[str]]  # the heading, then the rows

_CELLS_AT_ONCE = 100_000


def bits(values: NDArray) -> int:
    """The longest mantissa among these mpmath numbers, and no less than a float's."""
    return max([53, *(x._mpf_[3] for x in values.flat if hasattr(x, "_mpf_"))])


def sum_phases(joint: NDArray) -> NDArray:
    """Sum over the last axis. Numbers of mpmath keep their digits, whatever its global precision is."""
    if joint.dtype != object:
        return joint.sum(axis=-1)
    import mpmath

    precision = bits(joint)

    def add(a: Any, b: Any) -> Any:
        context = getattr(a, "context", mpmath.mp)
        return context.fadd(a, b, prec=max(precision, context.prec))

    return np.frompyfunc(add, 2, 1).reduce(joint, axis=-1)


def exact_text(columns: Columns) -> Callable[[Any], str]:
    """A function that prints any number of the table with the digits that it takes to read it back."""
    precise = [column for column in columns.values() if column.dtype == object]
    if not precise:
        return str
    import mpmath

    digits = math.ceil(max(map(bits, precise)) * math.log10(2)) + 1
    return lambda x: mpmath.nstr(x, digits) if hasattr(x, "_mpf_") else str(x)


def exact_rows(columns: Columns) -> Iterator[list[str]]:
    """The rows as text that loses nothing."""
    text, step = exact_text(columns), max(_CELLS_AT_ONCE // len(columns), 16)
    count = len(next(iter(columns.values())))
    with Progress("writing", "rows", count) as progress:
        for first in range(0, count, step):
            rows = zip(*(column[first : first + step].tolist() for column in columns.values()), strict=True)
            yield from (list(map(text, row)) for row in rows)
            progress.advance(min(step, count - first))


def _csv_cell(text: str) -> str:
    """Text as one cell. An apostrophe keeps a spreadsheet from running it as a formula."""
    if re.match(r"\s*[-+=@]", text) and not re.fullmatch(r"[-+]([\d.]+(e[-+]?\d+)?|inf)", text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if re.search(r'[,;"\t\r\n]', text) else text


def write_csv(columns: Columns, file: BinaryIO) -> None:
    """Write a heading and the rows."""
    file.write((",".join(map(_csv_cell, columns)) + "\n").encode())
    texts = [j for j, column in enumerate(columns.values()) if column.dtype.kind not in "biuf"]
    for row in exact_rows(columns):
        for j in texts:
            row[j] = _csv_cell(row[j])
        file.write((",".join(row) + "\n").encode())


def data_frame(columns: Columns) -> "pandas.DataFrame":
    """The table as a DataFrame of its own, which shares no memory with the result."""
    try:
        import pandas
    except ImportError:
        raise ImportError(
            "to_pandas needs pandas; install it with: pip install pandas", name="pandas"
        ) from None
    return pandas.DataFrame(dict(columns), copy=True)


def glimpse(count: int, most: int) -> list[int | None]:
    """The rows to show out of `count`: all of them, or the first and last few around a None."""
    if count <= most + 1:
        return list(range(count))
    return [*range(most // 2), None, *range(count - most // 2, count)]


def as_text(cells: Sequence[Sequence[str]]) -> str:
    """The cells in columns, aligned to the right."""
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)).rstrip() for row in cells)


def _html(text: str) -> str:
    """Text as typed. A notebook takes two dollar signs for mathematics unless tags part them."""
    import html

    return html.escape(text).replace("\n", "<br>").replace("$", "<span>$</span>")


def as_html(caption: str, cells: Cells) -> str:
    """The cells as a table for a notebook, under the lines of the caption."""
    head, *body = (
        "<tr>" + "".join(f"<{tag}>{_html(cell)}</{tag}>" for cell in row) + "</tr>"
        for tag, row in zip(["th"] + ["td"] * (len(cells) - 1), cells, strict=True)
    )
    lines = _html(caption)
    return f"<div><p>{lines}</p><table><thead>{head}</thead><tbody>{''.join(body)}</tbody></table></div>"


def times_text(t: Any) -> str:
    """A few words on a result's times."""
    times = np.asarray(t, float)
    if times.size <= 1:
        return f"t = {times.item():g}" if times.size else "no times"
    return f"{times.size:,} times from {times.min():g} to {times.max():g}"


def verdict(converged: Any, error: Any, what: str = "times") -> str:
    """A few words on whether a result can be trusted."""
    missed, worst = np.size(converged) - np.count_nonzero(converged), np.asarray(error, float).max(initial=0)
    if not missed:
        return f"converged, error up to {worst:.1e}"
    where = f" at {missed:,} of {np.size(converged):,} {what}" if np.size(converged) > 1 else ""
    return f"NOT CONVERGED{where}, error up to {worst:.1e}"
