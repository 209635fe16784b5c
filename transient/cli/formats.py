"""Numbers cut to the digits that are right, and tables of them as text, LaTeX and JSON."""

import inspect
import json
import math
import re
from collections.abc import Mapping
from decimal import Context, Decimal
from typing import Any

import numpy as np

from transient.results import tables

UNKNOWN = "?"
MEANINGLESS = "-"  # as a share of no arrivals is

_SMALL = Decimal("0.001")  # below it, zeros are hard to count
_LAST_PLACE = 324  # of a float

_SYMBOLS = {"inf": r"$\infty$", UNKNOWN: "--", "t": "$t$", "x": "$x$", "n": "$n$", "p": "$p_n$"}
_LATEX = str.maketrans(
    {mark: "\\" + mark for mark in "#$%&_{}"}
    | {mark: f"{{{mark}}}" for mark in "[*`"}  # which would join the \\ of the row above, or make a ligature
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        '"': r"\texttt{\char34}",
    }
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
)


def _decimal(x: Any) -> Decimal:
    if hasattr(x, "_mpf_"):
        import mpmath

        return Decimal(mpmath.nstr(x, tables.bits(np.array([x])) // 3 + 20))
    return Decimal(float(x))


def right_digits(value: Any, error: Any, places: int, significant: int | None = None) -> str:
    """`value` to at most `places` decimals, and only to as many as every number within `error` rounds to."""
    x, slack = _decimal(value), _decimal(error)
    if x.is_infinite():
        return "inf"
    if not (x.is_finite() and slack.is_finite()):
        return UNKNOWN
    if significant is not None:
        places = min(places, significant - 1 - (x.adjusted() if x else 0))
    exact = Context(prec=places + max(x.adjusted(), slack.adjusted(), 0) + 30)
    ends = exact.subtract(x, slack), exact.add(x, slack)
    # Left of the units only a number with digits there has any to show; it is written with an exponent.
    for shown in range(places, min(-x.adjusted(), 0) - 1 if x else -1, -1):
        low, high = (exact.quantize(end, Decimal(f"1e{-shown}")) for end in ends)
        if low == high:
            return f"{high.copy_abs():{'f' if shown >= 0 else 'e'}}" if high or shown > 0 else UNKNOWN
    return UNKNOWN


def small_digits(value: float, error: float, significant: int) -> str:
    """The same for a number whose error shrinks with it: so many digits, with an exponent if it is small."""
    if not value > error:
        return right_digits(value, error, significant)
    text = right_digits(value, error, _LAST_PLACE, significant)
    return f"{Decimal(text):e}" if text != UNKNOWN and 0 < Decimal(text) < _SMALL else text


def _missing_places(cells: tables.Cells) -> list[list[int]]:
    """How many characters each decimal lacks for the points of its column to line up."""
    after = [
        [len(found[1] or "") if (found := re.fullmatch(r"\d+(\.\d+)?", cell)) else None for cell in row]
        for row in cells
    ]
    most = [max(filter(None, column), default=0) for column in zip(*after, strict=True)]
    return [[0 if has is None else top - has for has, top in zip(row, most, strict=True)] for row in after]


def as_text(cells: tables.Cells) -> str:
    """The table for a terminal."""
    rows = zip(cells, _missing_places(cells), strict=True)
    return tables.as_text([[cell + " " * gap for cell, gap in zip(*row, strict=True)] for row in rows])


def _latex_cell(cell: str, gap: int) -> str:
    if found := re.fullmatch(r"([\d.]+)e([-+]\d+)", cell):
        return rf"${found[1]} \times 10^{{{int(found[2])}}}$"
    if found := re.fullmatch(r"p_([0-9]+)", cell):
        return f"$p_{{{found[1]}}}$"
    if gap:
        return rf"{cell}\phantom{{{'0' * gap if '.' in cell else '.' + '0' * (gap - 1)}}}"
    text = re.sub("-(?=-)", "-{}", " ".join(cell.removeprefix("p_").split()).translate(_LATEX))
    return _SYMBOLS.get(cell, text)


def as_latex(notes: list[str], cells: tables.Cells) -> str:
    """The table as a tabular that needs no package, with the notes as comments."""
    if cells[0][0] == "n":  # The columns are phases, and one called 0 must not pass for level 0.
        cells = [[re.sub(r"^p_(?=\d+$)", "phase ", cell) for cell in cells[0]], *cells[1:]]
    head, *body = (
        " & ".join(map(_latex_cell, row, gaps)) + r" \\"
        for row, gaps in zip(cells, _missing_places(cells), strict=True)
    )
    comments = [f"% {' '.join(note.split())}" for note in notes]
    table = [rf"\begin{{tabular}}{{{'r' * len(cells[0])}}}", r"\hline", head, r"\hline", *body, r"\hline"]
    return "\n".join([*comments, *table, r"\end{tabular}", ""])


def _plain(value: Any) -> Any:
    """What JSON has no number for becomes a string: infinity, NaN, more digits than a float holds, a law."""
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype != object and np.isfinite(value).all():
            return value.tolist()
        if value.dtype == object:
            return np.frompyfunc(tables.exact_text({"": np.asarray(value)}), 1, 1)(value).tolist()
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if inspect.isfunction(value):
        return value.__name__
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    if value is None or isinstance(value, int | str):
        return value
    return re.sub(r" at 0x[0-9a-fA-F]+>", ">", str(value))  # An address would differ from run to run.


def as_json(record: Mapping[str, Any]) -> str:
    """The record as strict JSON, a key to a line."""
    lines = (
        f"  {json.dumps(key)}: {json.dumps(item, allow_nan=False)}" for key, item in _plain(record).items()
    )
    return "{\n" + ",\n".join(lines) + "\n}\n"
