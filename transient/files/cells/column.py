"""A column of cells, read by shape.

Cells that differ only in their digits have one shape, and a million cells have few. So one cell of each shape is
parsed as text, and arithmetic on the digits then reads all the others.
"""

import heapq
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from transient.files.cells.forms import FileError, Span, tidy

_ZERO = np.uint8(ord("0"))
_LONGEST = 400  # bytes in a cell that can be a number or a time


class Shape(NamedTuple):
    """The cells that look like `text`, which is the first of them."""

    rows: NDArray
    text: str
    digits: NDArray  # [digit, row]

    def _digits(self, span: Span) -> NDArray:
        before, through = (len(re.findall("[0-9]", self.text[:end])) for end in span)
        return self.digits[before:through]

    def number(self, span: Span | None = None, mark: str = ".") -> NDArray:
        """What each cell holds where `text` has a number with this decimal mark. The span of no match gives 0."""
        span = span or (0, len(self.text))
        digits = self._digits(span)
        form = re.sub(r"[ '’,]" if mark == "." else r"[ '’.]", "", self.text[slice(*span)]).replace(",", ".")
        if len(digits) > 15 or "e" in form.lower():
            plain = np.tile(np.frombuffer(form.encode(), np.uint8), (len(self.rows), 1))
            plain[:, [char.isdigit() for char in form]] = digits.T + _ZERO
            with np.errstate(over="ignore"):
                return plain.view(f"S{len(form)}")[:, 0].astype(float)
        whole = np.zeros(len(self.rows))
        for digit in digits:
            whole *= 10
            whole += digit
        # Both are exact, so the quotient is the nearest float.
        return whole / ((-1 if form.startswith("-") else 1) * 10.0 ** len(form.partition(".")[2]))


def unquoted(raw: bytes) -> str:
    """The text of a cell's bytes."""
    return tidy(raw.decode().replace('""', '"'))


@dataclass(frozen=True)
class Column:
    """Cells as places in the bytes of a file, with their lines."""

    data: NDArray
    starts: NDArray
    sizes: NDArray
    lines: NDArray

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, rows: Any) -> "Column":
        return Column(self.data, self.starts[rows], self.sizes[rows], self.lines[rows])

    def text(self, row: Any) -> str:
        return unquoted(self.data[self.starts[row] :][: self.sizes[row]].tobytes())

    def cite(self, row: Any) -> str:
        return f"line {self.lines[row]}: {self.text(row)!r:.60}"

    def refuse(self, wrong: NDArray, fault: str, rows: NDArray | None = None) -> None:
        """Raise an error for the first cell that is `wrong`, among `rows` if they are given."""
        if wrong.any():
            raise FileError(f"{self.cite(wrong.argmax() if rows is None else rows[wrong.argmax()])} {fault}")

    def beside(self, other: "Column") -> "Column":
        """The cells of both in turn, so that what one column shows settles the other too."""
        pairs = (self.starts, other.starts), (self.sizes, other.sizes), (self.lines, other.lines)
        return Column(self.data, *(np.column_stack(pair).ravel() for pair in pairs))

    def shapes(self) -> Iterator[Shape]:
        """The shapes of the cells that are not empty, in the order in which they first appear."""
        capped = np.minimum(self.sizes, _LONGEST + 1).astype(np.uint16)
        order = np.argsort(capped, kind="stable")
        ends = np.bincount(capped).cumsum()
        sized = (self._sized(order[ends[size - 1] : ends[size]], size) for size in range(1, len(ends)))
        return heapq.merge(*sized, key=lambda shape: shape.rows[0])

    def _sized(self, rows: NDArray, size: int) -> Iterator[Shape]:
        if size > _LONGEST:
            yield from (Shape(row, self.text(row[0])[:60] + "…", row[:0]) for row in rows[:, None])
            return
        block = np.ascontiguousarray(sliding_window_view(self.data, size)[self.starts[rows]].T)
        while len(rows):
            text, model = self.text(rows[0]), block[:, 0]
            places = np.flatnonzero(model - _ZERO < 10)
            alike = np.ones(len(rows), bool)
            for byte, across in zip(model, block, strict=True):
                alike &= across - _ZERO < 10 if chr(byte) in "0123456789" else across == byte
            if len(places) < len(re.findall("[0-9]", text)):  # Some of the digits are of another script.
                yield from self._tidied(rows)
                return
            if len(places):  # 0,125 cannot have a thousands separator, as 1,125 can.
                alike &= (block[places[0]] == _ZERO) == (model[places[0]] == _ZERO)
            if alike.all():
                yield Shape(rows, text, block[places] - _ZERO)
                return
            yield Shape(rows[alike], text, block[places].compress(alike, 1) - _ZERO)
            rows, block = rows[~alike], block.compress(~alike, 1)

    def _tidied(self, rows: NDArray) -> Iterator[Shape]:
        cells = [self.text(row).encode() for row in rows]
        sizes = np.array([len(cell) for cell in cells])
        plain = Column(
            np.frombuffer(b"".join(cells), np.uint8), sizes.cumsum() - sizes, sizes, self.lines[rows]
        )
        return (shape._replace(rows=rows[shape.rows]) for shape in plain.shapes())
