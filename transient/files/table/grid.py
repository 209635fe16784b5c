"""Delimited text as a grid of cells.

The quoting is that of the `csv` module, which takes ten times as long and limits a cell's length for the whole
process. Here NumPy finds the places of the cells, and only the few rows that are looked at become strings.
"""

from collections.abc import Iterator
from functools import cached_property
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

    def __init__(self, blank: NDArray | None) -> None:
        self.blank = blank

    @cached_property
    def edges(self) -> NDArray:
        return np.flatnonzero(np.diff(np.asarray(self.blank), prepend=False))

    def past(self, places: NDArray, step: int) -> NDArray:
        """The first place that is not blank from each of these on, forwards or backwards."""
        if self.blank is None or not len(inside := np.flatnonzero(self.blank[places])):
            return places
        places = places.copy()
        after = self.edges.searchsorted(places[inside], "right")
        places[inside] = self.edges[after] if step > 0 else self.edges[after - 1] - 1
        return places


def _running_parity(flags: NDArray) -> NDArray:
    """`np.logical_xor.accumulate`, eight flags at a time."""
    packed = np.packbits(flags)
    for shift in 1, 2, 4:
        packed ^= packed >> shift
    packed[1:] ^= np.bitwise_xor.accumulate(packed[:-1] & 1) * np.uint8(255)
    return np.unpackbits(packed, count=len(flags)).view(bool)


def _within_quotes(data: NDArray, padding: _Padding, mark: int) -> NDArray:
    """Which bytes are quoted. A quotation mark opens only at the start of a cell, or as the second of a pair."""
    counts = data == _QUOTE
    quotes = np.flatnonzero(counts)
    adjacent = data[previous := quotes - 1]
    before = data[padding.past(previous, -1)]
    opens, paired = (before == mark) | (before == _NEWLINE) | (adjacent == mark), adjacent == _QUOTE
    if not (opens | paired)[::2].all():
        inside = counted = False
        for place, opening, second in zip(quotes.tolist(), opens.tolist(), paired.tolist(), strict=True):
            counts[place] = counted = inside or opening or (second and counted)
            inside ^= counted
    within = _running_parity(counts)
    within[-1] = False
    return within


class Grid:
    """The rows that are not blank. The delimiter " " stands for any run of spaces and tabs."""

    def __init__(self, text: str, delimiter: str, *, quoting: bool = True) -> None:
        if not delimiter.isascii():
            text, delimiter = text.replace(delimiter, "\x1f"), "\x1f"
        raw = b"".join([b"\n", text.encode(), b"\n"])
        if delimiter == " ":
            raw = raw.replace(b"\t", b" ").replace(b"\n# ", b"\n")
        self._raw, self._data = raw, (data := np.frombuffer(raw, np.uint8))
        mark, newlines = ord(delimiter), data == _NEWLINE
        cuts = data == mark
        if mark == _SPACE:
            cuts &= ~np.roll(cuts | newlines, 1)
        cuts |= newlines
        padding = _Padding(None)
        if b" " in raw or (b"\t" in raw and mark != _TAB):
            padding = _Padding(((data == _SPACE) | (data == _TAB)) & ~cuts)
        quoted = quoting and b'"' in raw
        if quoted:
            cuts &= ~_within_quotes(data, padding, mark)
        if (count := np.count_nonzero(cuts) - 2) > MOST_CELLS:
            raise FileError(f"it has {count:,} cells, past the limit of {MOST_CELLS:,}; keep a part of it")

        self._padding, self._quoted = padding, quoted
        edges = self._edges = np.flatnonzero(cuts)  # Cell i lies between edges i and i + 1.
        rims = np.flatnonzero(newlines[edges])
        first, widths, lines = rims[:-1], np.diff(rims), np.arange(1, len(rims))
        if quoted and len(broken := np.flatnonzero(newlines & ~cuts)):
            lines += broken.searchsorted(edges[first])
            for cell in np.unique(edges.searchsorted(broken)) - 1:
                row = rims.searchsorted(cell, "right") - 1
                inner = raw[edges[cell] + 1 : edges[cell + 1]].decode()
                _check_quotes(inner, delimiter, widths[row], lines[row])

        endings = data[edges[rims[1:]] - 1]
        ragged = np.flatnonzero((endings - np.uint8(ord("0")) > 9) | (endings == mark))
        if len(ragged := ragged[self._places(rims[ragged + 1] - 1)[1] == 0]):
            counts = widths[ragged]
            tops = counts.cumsum() - counts
            within = np.arange(counts.sum()) - np.repeat(tops, counts)
            filled = self._places(np.repeat(first[ragged], counts) + within)[1] > 0
            widths[ragged] = np.maximum.reduceat((within + 1) * filled, tops)
            first, lines, widths = first[widths > 0], lines[widths > 0], widths[widths > 0]
        self._first, self.widths, self.lines = first, widths, lines
        self._rows: dict[int, Row] = {}

    def _places(self, cells: NDArray) -> tuple[NDArray, NDArray]:
        """The start and the size of each cell, without the padding and the quotation marks round it."""
        data, padding = self._data, self._padding
        starts, ends = padding.past(self._edges[cells] + 1, 1), padding.past(self._edges[1:][cells] - 1, -1)
        if self._quoted and (opening := data[starts] == _QUOTE).any():
            wrapped = opening & (data[ends] == _QUOTE) & (starts < ends)
            starts, ends = padding.past(starts + wrapped, 1), padding.past(ends - wrapped, -1)
        sizes = np.maximum(ends - starts + 1, 0)
        doubtful = np.flatnonzero(_MAY_BE_BLANK.take(data[starts]))
        for i in doubtful[sizes[doubtful] <= 9]:
            sizes[i] *= bool(self._text(cells[i]))
        return starts, sizes

    def _text(self, cell: int) -> str:
        raw = self._raw[self._edges[cell] + 1 : self._edges[cell + 1]].strip(b" \t")
        wrapped = self._quoted and len(raw) > 1 and raw[0] == raw[-1] == _QUOTE
        return unquoted(raw[1:-1] if wrapped else raw)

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
        starts, sizes = self._places(self._first[start:] + (position and position * reached))
        sizes *= reached
        return Column(self._data, starts, sizes, self.lines[start:])


def _check_quotes(cell: str, delimiter: str, width: int, line: int) -> None:
    """A quoted cell may span lines, but not lines that look like rows of their own."""
    for inner in cell.removesuffix('"').split("\n")[1:]:
        parts = inner.split(delimiter)
        if len(parts) >= width and any(is_datum(tidy(part)) for part in parts):
            raise FileError(f"line {line}: a quotation mark swallows the rows below it; close or remove it")
