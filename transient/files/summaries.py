"""Totals and means that stand among the data, found by their arithmetic.

A row that equals the sum or the mean of others may still be data, so each match is weighed by a rough chance that
data would give it: small for a sum far above its terms or one that agrees to many digits, and smaller if the row's
other cells are unlike those of the rest. The factors are set by the false alarms that `benchmarks/reading.py` counts.
"""

import heapq
import itertools
import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from transient.files.cells.forms import FileError, is_datum
from transient.files.table.layout import Table

_CERTAIN, _DOUBTFUL = 3e-4, 1e-2  # chances below which a row is refused, or warned of
_TOP, _BOTTOM = 6, 8  # the most rows of a summary at each end
_SCALES = (1, 10, 100, 60, 1000, 3600, 10**4, 10**5, 10**6)  # steps in a unit: decimals, or a clock's
_WORDS = (
    r"(grand |sub)?(totals?|totaal|totale|sum|summe|somme|suma|gesamt|mean|average|avg|median|mittelwert"
    r"|moyenne|std|stdev|count)"
)

# For some rows, the chance of each one's other cells in data.
Oddness = Callable[[Sequence[int]], list[float]]


class _Finding(NamedTuple):
    rows: dict[int, str]  # what each one is
    chance: float
    doubtful: bool


_NOTHING = _Finding({}, math.inf, False)


def _spread(count: int, most: int) -> NDArray:
    """At most so many rows, spread evenly, but with no period that the data might share."""
    return (
        np.arange(count) if count <= most else (np.arange(most) * 0.6180339887498949 % 1 * count).astype(int)
    )


def _grain(values: NDArray) -> float:
    """The step to which the values are rounded, or 0."""
    scaled = np.outer(_SCALES, values)
    whole = (np.abs(scaled - np.rint(scaled)).max(axis=1) < 1e-4) & (scaled.max(axis=1) < 1e11)
    if not whole.any():
        return 0.0
    first = whole.argmax()
    return max(int(np.gcd.reduce(np.rint(scaled[first]).astype(np.int64))), 1) / _SCALES[first]


@lru_cache(maxsize=256)
def _last_digit(value: float) -> float:
    """The worth of the last decimal that the value needs, or 0 if it needs many."""
    return next((10.0**-k for k in range(7) if abs(value - round(value, k)) <= 1e-12 * value), 0.0)


class _Data:
    """What some values, which are taken for data, make likely of one more."""

    def __init__(self, values: NDArray) -> None:
        self.sample = np.sort(values[_spread(len(values), 400)])
        self.grain = _grain(self.sample)
        if len(values) <= 3 and (len(values) == 1 or min(map(_last_digit, values)) == 0.01):
            self.grain = min(map(_last_digit, values))  # They are too few to show a coarser step.

    def share(self, value: float) -> float:
        return np.count_nonzero(self.sample == value) / len(self.sample)

    def slack(self, value: float, spread: float) -> float:
        """How far rounding may move `value` from what the cells give, which it moves by `spread` grains."""
        return max(min(_last_digit(value), value / 20), self.grain) / 2 + spread * self.grain + 1e-9 * value

    def sum(self, value: float, total: float, count: int, largest: float) -> float:
        """The chance that `value` is so large and so near the `total` of `count` others."""
        miss = abs(value - total)
        if not (0 < largest <= value and miss <= min(self.slack(value, count), total / 4)):
            return math.inf
        if value == largest:
            return 1.0 if miss <= 1e-9 * value else math.inf
        rounding = self.grain * math.sqrt(count) if miss > 1e-9 * value else self.grain
        chance = 2 / (count + 1) * (largest / value) ** 2 * max(2 * miss, rounding, 1e-9 * value) / value
        chance *= (10 if count == 2 else 1) * (10 if self.grain >= 1 else 1)
        # Cells that were cut off, and not rounded, fall further short.
        return (
            chance if miss <= self.slack(value, min(count / 2, 2 * math.sqrt(count))) else max(chance, 1e-3)
        )

    def mean(self, value: float, mean: float, count: int) -> float:
        """The chance that `value` is so near the `mean` of `count` others."""
        miss = abs(value - mean)
        if count < 2 or not value or miss > self.slack(value, 0.5 / math.sqrt(count)):
            return math.inf
        window = max(2 * miss, min(_last_digit(value), self.grain), 1e-9 * value)
        near = math.ceil(math.sqrt(len(self.sample)))
        reach = np.sort(np.abs(self.sample - value))[near - 1]
        return min(max(window * near / len(self.sample) / max(2 * reach, window), self.share(value)), 1.0)


def _statistics(values: NDArray) -> list[float]:
    """What else a summary may hold."""
    spreads = [values.std(), values.std(ddof=1), values.var(ddof=1)] if len(values) > 1 else []
    return [len(values), values.min(), values.max(), float(np.median(values)), *spreads]


def _at_the_ends(x: NDArray, oddness: Oddness) -> _Finding:
    """The likeliest rows at the top and the bottom that sum up all the rest."""
    n, core = len(x), x[_TOP:-_BOTTOM]
    core_total, core_largest = float(core.sum()), float(core.max(initial=0))
    rim = {i: float(x[i]) for i in [*range(n)[:_TOP], *range(n)[-_BOTTOM:]]}
    coarsest = max(_Data(x).grain, *map(_last_digit, rim.values()))
    findings = [(math.inf, _NOTHING)]
    for top, bottom in itertools.product(range(_TOP + 1), range(_BOTTOM + 1)):
        if not min(2 * (top + bottom) - 1, 3) <= (count := n - top - bottom) < n:
            continue
        inner = [value for i, value in rim.items() if top <= i < n - bottom]
        ends = {i: value for i, value in rim.items() if not top <= i < n - bottom}
        total, largest = core_total + math.fsum(inner), max(core_largest, *inner, 0)
        if any(
            abs(v - total) <= total / 4 or abs(v - total / count) <= coarsest + 1e-9 * v
            for v in ends.values()
        ):
            findings.append(_weigh(ends, top, x[top : n - bottom], total, largest, oddness))
    return min(findings, key=lambda pair: pair[0])[1]


def _weigh(
    ends: dict[int, float], top: int, body: NDArray, total: float, largest: float, oddness: Oddness
) -> tuple[float, _Finding]:
    """Whether every one of the `ends` sums up the `body`, with a cost by which to prefer one such finding."""
    data, count = _Data(body), len(body)
    matches = {
        "sum": {i: data.sum(value, total, count, largest) for i, value in ends.items()},
        "mean": {i: data.mean(value, total / count, count) for i, value in ends.items()},
    }
    if all(chance == math.inf for chances in matches.values() for chance in chances.values()):
        return math.inf, _NOTHING
    odd, rows, chance, cost = dict(zip(ends, oddness(list(ends)), strict=True)), dict[int, str](), 1.0, 1.0
    for what, chances in matches.items():
        ranked = {i: chances[i] * odd[i] * (10 if i < top else 1) for i in ends if i not in rows}
        if ranked and ranked[i := min(ranked, key=ranked.__getitem__)] < math.inf:
            rows[i], cost = what, cost * ranked[i]
            # A mean is a usual value, so unless its row is odd it takes many more digits to be sure.
            chance *= min(ranked[i] * (1 if what == "sum" else 10 if odd[i] < 1 else 1000), 1)
    sides = {i < top for i in rows}
    exact = any(
        what == "sum" and total > largest and math.isclose(ends[i], total) for i, what in rows.items()
    )
    chance /= 3 if exact and any(odd[i] < 1 for i in rows) else 1
    exact |= list(ends.values()) == [total / count] and not top and not data.share(total / count)

    others = None
    for i in [i for i in ends if i not in rows]:
        rows[i] = "sum" if matches["sum"][i] < 1 else "summary"
        # A row that looks like data must be some other statistic, beside the sum or the mean.
        if odd[i] == 1 and rows[i] != "sum":
            if (i < top) not in sides or not (exact or cost < _DOUBTFUL):
                return math.inf, _NOTHING
            others = _statistics(body) if others is None else others
            if not (near := [value for value in others if abs(ends[i] - value) <= data.slack(ends[i], 0)]):
                return math.inf, _NOTHING
            others.remove(near[0])
            exact &= count > 3
        chance, cost = chance * 3, cost * 10 ** (odd[i] == 1)
    cost *= 100 ** max(list(odd.values()).count(1) - 1, 0)
    return (
        (cost, _Finding(rows, chance, True))
        if exact or cost < _DOUBTFUL or chance < _CERTAIN
        else (math.inf, _NOTHING)
    )


class _Path(NamedTuple):
    """A run of groups from the top, each closed by its sum, its mean or both."""

    score: float  # the logarithm of its chance
    rows: dict[int, str]  # that close the last group
    before: "_Path | None"

    def closers(self) -> Iterator[tuple[int, str]]:
        path: _Path | None = self
        while path:
            yield from path.rows.items()
            path = path.before


class _Groups:
    """The search for the likeliest `_Path`. In data, every path dies out after a few groups."""

    def __init__(self, x: NDArray) -> None:
        self.x, self.data, self.running = x, _Data(x), np.zeros(len(x) + 1)
        x.cumsum(out=self.running[1:])
        # The most in a group that is closed before the last few rows.
        self.most = 1.5 * x[_TOP:-_BOTTOM].max(initial=0)

    def _candidates(self, start: int) -> list[int]:
        """The rows that are near the sum or the mean of all from `start` down to them."""
        n, running, grain = len(self.x), self.running, self.data.grain
        stop = min(max(running.searchsorted(running[start] + self.most, "right"), start + 100), n)
        rows = np.concatenate([np.arange(start + 1, stop), np.arange(max(stop, n - _BOTTOM), n)])
        totals, counts, values = running[rows] - running[start], rows - start, self.x[rows]
        near = np.abs(values - totals) <= np.minimum(1 + (counts + 1) * grain + 1e-6 * values, totals / 4)
        near |= (np.abs(values - totals / counts) <= grain + 1e-9 * values) & (counts < 100)
        return rows[near & (values > 0)].tolist()

    def _closing(self, start: int) -> Iterator[tuple[dict[int, str], float]]:
        """The rows that may close a group from `start`, and their chance."""
        x, data = self.x, self.data
        for i in self._candidates(start):
            total, count, largest = x[start:i].sum(), i - start, x[start:i].max()
            rows, chance = dict[int, str](), 1.0
            for j in range(i, min(i + 2, len(x))):
                twins = data.share(x[j]) - 1 / len(data.sample)
                as_sum = 5 * max(data.sum(x[j], total, count, largest), twins) if count > 1 else math.inf
                chances = {
                    "sum of a group": 2 if count == 1 and x[j] == total else as_sum,
                    "mean of a group": 4 * (1 if rows else count) * data.mean(x[j], total / count, count),
                }
                what = min(chances.keys() - rows.values(), key=chances.__getitem__)
                rows, chance = rows | {j: what}, chance * chances[what]
                if chance > 1000:
                    break
                if chance <= (2 if what == "mean of a group" else 20):
                    yield rows, chance

    def _over_groups(self, start: int, path: _Path) -> Iterator[tuple[dict[int, str], float]]:
        """The row at `start`, if it is the sum of the last few subtotals."""
        value, total, largest = self.x[start], 0.0, 0.0
        for count, part in enumerate(
            (self.x[i] for i, what in path.closers() if what == "sum of a group"), 1
        ):
            total, largest = total + part, max(largest, part)
            if total > 1.25 * value:
                return
            if count > 1 and (chance := 5 * self.data.sum(value, total, count, largest)) < 1:
                yield {start: "sum of several groups"}, chance

    def likeliest(self) -> tuple[_Path, int]:
        """The path, and the row after it. A grand total may stand above it."""
        n = len(self.x)
        paths = {start: _Path(math.log(10) * bool(start), {}, None) for start in range(3)}
        waiting = list(paths)
        while waiting:
            if (start := heapq.heappop(waiting)) == n or (path := paths[start]).score > 9:
                continue
            for rows, chance in itertools.chain(self._closing(start), self._over_groups(start, path)):
                kinds, before = set(rows.values()), set(path.rows.values())
                if before and kinds != before and "mean of a group" in kinds | before:
                    chance *= 30  # A report closes all its groups in one way.
                end, longer = max(rows) + 1, _Path(path.score + math.log(chance), rows, path)
                if end not in paths:
                    heapq.heappush(waiting, end)
                if end not in paths or longer.score < paths[end].score:
                    paths[end] = longer
        end = min(
            paths, key=lambda end: paths[end].score - 9 * (end >= n - 2) if paths[end].rows else math.inf
        )
        return paths[end], end


def _among_groups(x: NDArray, oddness: Oddness, step: int) -> _Finding:
    """Subtotals below their groups, or above if `step` is -1, with any rows that sum up the whole."""
    order = range(len(x))[::step]
    path, end = _Groups(x[::step]).likeliest()
    rows, chance = {order[i]: what for i, what in path.closers()}, math.exp(min(path.score, 99))
    closers = len(rows)
    if not rows:
        return _NOTHING
    rest = np.delete(np.arange(len(x)), list(rows))
    if complete := end >= len(x) - _BOTTOM:
        whole = _at_the_ends(x[rest], lambda some: oddness([*rest[list(some)], *rows])[: len(some)])
        outer = {int(rest[i]): what for i, what in whole.rows.items()}
        if complete := set(order[end:]) <= set(outer) and (len(rows) > 1 or bool(outer)):
            rows, chance = rows | outer, chance * min(whole.chance, 1)
    towering = x[list(rows)].min() > 3 * x[rest].max() and len(rest) > 10 * closers
    chance *= max(oddness(list(rows))[:closers]) ** min(closers, 3) * (1 if complete or towering else 1000)
    return _Finding(rows, 100 * chance, chance < _DOUBTFUL * (10 if complete else 1))


def _find(x: NDArray, oddness: Oddness) -> _Finding:
    ends = _at_the_ends(x, oddness)
    if len(x) < 4 or (ends.chance < _CERTAIN and "sum" in ends.rows.values()):
        return ends
    findings = [ends, _among_groups(x, oddness, 1), _among_groups(x, oddness, -1)]
    return min((one for one in findings if one.doubtful), key=lambda one: one.chance, default=_NOTHING)


class _Labels:
    """The other cells of the rows that the values come from."""

    def __init__(self, table: Table, lines: NDArray, position: int) -> None:
        self._grid, self._lines, self._position = table.grid, lines, position
        self._cells = lru_cache(maxsize=None)(self._read)

    def _read(self, row: int) -> dict[int, str]:
        cells = self._grid[self._grid.below(self._lines[row]) - 1].cells
        return {j: cell for j, cell in enumerate(cells) if cell and j != self._position}

    def named(self) -> list[int]:
        """The last rows that are called a total or the like, and that alone."""
        last = range(len(self._lines))[1:][-6:]
        found = [
            (i, cell)
            for i in last
            for cell in self._cells(i).values()
            if re.fullmatch(f"(?i){_WORDS}:?", cell)
        ]
        rows = {*last, *_spread(len(self._lines), 2000).tolist()} if found else ()
        counts = Counter(cell for i in rows for cell in self._cells(i).values())
        return sorted({i for i, cell in found if counts[cell] == 1})

    def oddness(self, rows: Sequence[int]) -> list[float]:
        """For each of these rows, how likely its other cells would be in one more row like the rest."""
        usual = [self._cells(i) for i in set(_spread(len(self._lines), 150).tolist()) - set(rows)]
        columns = {j: [cells.get(j, "") for cells in usual] for i in rows[:30] for j in self._cells(i)}
        columns |= {j: [cells.get(j, "") for cells in usual] for first in usual[:1] for j in first}
        return [
            min((_odd(self._cells(i).get(j, ""), rest) for j, rest in columns.items() if rest), default=1.0)
            for i in rows[:30]
        ]


def _odd(cell: str, rest: list[str]) -> float:
    if cell in rest:
        return 1
    if not cell:
        return 3e-3
    if re.search(rf"(?i)\b{_WORDS}\b", cell) and not re.search(rf"(?i)\b{_WORDS}\b", " ".join(rest)):
        return 1e-4
    if not re.search(r"\d", cell) and all(map(is_datum, rest)):
        return 1e-4
    shape, *shapes = re.sub(r"\d+", "0", re.sub(r"[^\W\d]+", "a", "\0".join([cell, *rest]))).split("\0")
    sizes = set(map(len, rest))
    coded = len(set(shapes)) == 1 and "0" in shapes[0] and shape != shapes[0] and not is_datum(cell)
    longer = len(sizes) == 1 and len(set(rest)) > 2 and len(cell) >= 2 * max(sizes) and not is_datum(cell)
    return 0.01 if coded or longer or (len(rest) > 11 and min(Counter(rest).values()) > 3) else 1


def data_rows(
    table: Table,
    values: NDArray,
    lines: NDArray,
    position: int,
    sure: NDArray | None = None,
    labelled: Sequence[int] = (),
) -> NDArray:
    """Which values are data. Summaries are refused, dropped or kept as the user chose.

    Rows that are `sure` to be data by their other cells are not doubted, though they may still be refused;
    any doubt about the others is a finding. Those that are `labelled` are known to be summaries.
    """
    choice, kept = table.options.summary_rows, np.arange(len(values))
    if choice == "keep" or values.max(initial=0) > 1e100:
        return kept
    found, doubted = dict[int, str](), dict[int, str]()
    while len(kept):  # Without one summary, another may show.
        labels = _Labels(table, lines[kept] if found else lines, position)
        finding = _find(values, labels.oddness)
        rows = dict.fromkeys([*labels.named(), *(() if found else labelled)], "summary")
        rows |= finding.rows if finding.chance < _CERTAIN else {}
        if not rows:
            strange = len(kept) > 2 and labels.oddness([len(kept) - 1])[0] <= 1e-4
            rows = finding.rows or ({len(kept) - 1: "summary"} if strange else {})
            doubted = {int(kept[i]): what for i, what in rows.items()}
            break
        found |= {int(kept[i]): what for i, what in rows.items()}
        kept, values = np.delete(kept, list(rows)), np.delete(values, list(rows))
    if sums := [i for i, what in found.items() if what.split()[0] == "sum"]:
        # A sum vouches for its terms, but not for a few rows below it.
        below = kept[kept > max(sums)] if len(kept) and min(sums) > kept[0] else kept[:0]
        doubted = dict.fromkeys(map(int, below), "summary") if len(below) < _BOTTOM else {}
    if sure is not None:
        found, doubted = found | {i: what for i, what in doubted.items() if not sure[i]}, {}
        kept = np.setdiff1d(kept, list(found))

    if found and choice is None:
        raise FileError(
            f"{_cite(found, lines, 'looks like')}; pass summary_rows='drop' to leave out such rows, or "
            "summary_rows='keep' if they are data"
        )
    if doubted and not found and choice == "drop":
        return np.setdiff1d(kept, list(doubted))
    if doubted:
        cure = "delete it if so" if found else "pass summary_rows='drop' if so, or summary_rows='keep' if not"
        table.doubts.append(f"{_cite(doubted, lines, 'is kept as data, but may be')}; {cure}")
    return kept


def _cite(rows: dict[int, str], lines: NDArray, verdict: str) -> str:
    first, *rest = sorted(rows)
    what = rows[first]
    what = (
        "" if what == "summary" else f" (the {what})" if "group" in what else f" (the {what} of the others)"
    )
    more = f", like line{'s' * (len(rest) > 1)} {', '.join(str(lines[i]) for i in rest[:8])}" if rest else ""
    return f"line {lines[first]}: this row {verdict} a summary{what}{more}{', …' * (len(rest) > 8)}"
