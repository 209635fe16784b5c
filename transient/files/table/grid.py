"""Delimited text as a grid of cells.

The quoting is that of the `csv` module, which takes ten times as long and limits a cell's length for the whole
process. Here NumPy finds the places of the cells, and only the few rows that are looked at become strings.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from transient.files.cells.column import Column, unquoted
from transient.files.cells.forms import FileError, is_datum, tidy

MOST_CELLS = 50_000_000

_NEWLINE, _QUOTE, _SPACE, _TAB = b'\n" \t'
_MAY_BE_BLANK = np.isin(np.arange(256), list(b"'=\x0b\x0c\xc2\xe2\xe3\xef"))  # by the first byte of a cell


class Row(NamedTuple):
    """A row that is not blank, without the empty cells at its end."""

    line: int
    cells: list[str]

    def cell(self, position: int) -> str:
        return self.cells[position] if position < len(self.cells) else ""

    @property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")


class _Padding:
    """The runs of spaces and tabs in a text."""

    def __init__(self, data: NDArray, blank: NDArray) -> None:
        self.data, self.blank = data, blank
        self.edges = np.flatnonzero(np.diff(blank, prepend=False))

    def past(self, places: NDArray, step: int) -> NDArray:
        """The first place that is not blank from each of these on, forwards or backwards."""
        if not len(self.edges):
            return places
        places, inside = places.copy(), np.flatnonzero(self.blank[places])
        after = self.edges.searchsorted(places[inside], "right")
        places[inside] = self.edges[after] if step > 0 else self.edges[after - 1] - 1
        return places


def _within_quotes(data: NDArray, padding: _Padding, mark: int) -> NDArray:
    """Which bytes are quoted. A quotation mark opens only at the start of a cell, or as the second of a pair."""
    counts = data == _QUOTE
    quotes = np.flatnonzero(counts)
    before = data[padding.past(quotes - 1, -1)]
    opens = (before == mark) | (before == _NEWLINE) | ((data[quotes - 1] == mark) & (mark == _SPACE))
    paired = data[quotes - 1] == _QUOTE
    if not (opens | paired)[::2].all():
        inside = counted = False
        for place, opening, second in zip(quotes.tolist(), opens.tolist(), paired.tolist(), strict=True):
            counts[place] = counted = inside or opening or (second and counted)
            inside ^= counted
    within = np.logical_xor.accumulate(counts)
    within[-1] = False
    return within


class Grid:
    """The rows that are not blank. The delimiter " " stands for any run of spaces and tabs."""

    def __init__(self, text: str, delimiter: str, *, quoting: bool = True) -> None:
        if not delimiter.isascii():
            text, delimiter = text.replace(delimiter, "\x1f"), "\x1f"
        raw = text.encode() + b"\n"
        if delimiter == " ":
            raw = raw.removeprefix(b"# ").replace(b"\t", b" ").replace(b"\n# ", b"\n")
        data = self._data = np.frombuffer(raw, np.uint8)
        mark, newlines = ord(delimiter), data == _NEWLINE
        cuts = data == mark
        if mark == _SPACE:
            cuts &= ~np.roll(cuts | newlines, 1)
        cuts |= newlines
        padding = _Padding(data, np.zeros(0, bool))
        if b" " in raw or (b"\t" in raw and mark != _TAB):
            padding = _Padding(data, ((data == _SPACE) | (data == _TAB)) & ~cuts)
        quoted = quoting and b'"' in raw
        if quoted:
            cuts &= ~_within_quotes(data, padding, mark)
        if (count := np.count_nonzero(cuts)) > MOST_CELLS + 1:
            raise FileError(f"it has {count:,} cells, past the limit of {MOST_CELLS:,}; keep a part of it")

        ends = np.flatnonzero(cuts)
        self._starts = np.concatenate([[0], ends[:-1] + 1])
        last = np.flatnonzero(newlines[ends])  # the last cell of each row
        first = np.concatenate([[0], last[:-1] + 1])
        lines = np.arange(1, len(last) + 1)
        if quoted and len(broken := np.flatnonzero(newlines & ~cuts)):
            lines += broken.searchsorted(self._starts[first])
            for cell in np.unique(ends.searchsorted(broken)):
                row = last.searchsorted(cell)
                inner = raw[self._starts[cell] : ends[cell]].decode()
                _check_quotes(inner, delimiter, last[row] - first[row] + 1, lines[row])
        self._trim(ends, padding, quoted)

        widths = last - first + 1
        if len(ragged := np.flatnonzero(self._sizes[last] == 0)):
            filled = np.flatnonzero(np.concatenate([[True], self._sizes > 0])) - 1
            widths[ragged] = filled[filled.searchsorted(last[ragged], "right") - 1] - first[ragged] + 1
        kept = widths > 0
        self._first, self.widths, self.lines = first[kept], widths[kept], lines[kept]
        self._rows: dict[int, Row] = {}

    def _trim(self, ends: NDArray, padding: _Padding, quoted: bool) -> None:
        """Leave out the padding and the quotation marks round each cell."""
        data, starts = self._data, padding.past(self._starts, 1)
        ends = padding.past(ends - 1, -1)
        if quoted:
            wrapped = (data[starts] == _QUOTE) & (data[ends] == _QUOTE) & (starts < ends)
            starts, ends = padding.past(starts + wrapped, 1), padding.past(ends - wrapped, -1)
        self._starts, self._sizes = starts, np.maximum(ends - starts + 1, 0)
        doubtful = np.flatnonzero(_MAY_BE_BLANK[data[starts]])
        for cell in doubtful[self._sizes[doubtful] <= 9]:
            self._sizes[cell] *= bool(self._text(cell))

    def _text(self, cell: int) -> str:
        start = self._starts[cell]
        return unquoted(self._data[start : start + self._sizes[cell]])

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, index: int) -> Row:
        if index not in self._rows:
            first = int(self._first[index])
            cells = [self._text(cell) for cell in range(first, first + self.widths[index])]
            self._rows[index] = Row(int(self.lines[index]), cells)
        return self._rows[index]

    def rows(self, start: int = 0, stop: int | None = None) -> Iterator[Row]:
        return map(self.__getitem__, range(len(self))[start:stop])

    def below(self, line: int) -> int:
        """The index of the first row below this line."""
        return int(self.lines.searchsorted(line, "right"))

    def column(self, position: int, start: int) -> Column:
        """The cells at this position, from the row `start` on."""
        reached = self.widths[start:] > position
        cells = self._first[start:] + position * reached
        return Column(self._data, self._starts[cells], self._sizes[cells] * reached, self.lines[start:])


def _check_quotes(cell: str, delimiter: str, width: int, line: int) -> None:
    """A quoted cell may span lines, but not lines that look like rows of their own."""
    for inner in cell.removesuffix('"').split("\n")[1:]:
        parts = inner.split(delimiter)
        if len(parts) >= width and any(is_datum(tidy(part)) for part in parts):
            raise FileError(f"line {line}: a quotation mark swallows the rows below it; close or remove it")
