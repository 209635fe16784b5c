"""The law that gives each of n measured durations y_i the chance 1/n, so that d(x) = Σ e^{-x y_i}/n."""

import datetime
import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transient.files.cells import UNITS
from transient.laws.base import Law
from transient.laws.periodicity import WEAK, Peaks, lattice
from transient.numerics import arguments
from transient.numerics.counts import poisson_band, poisson_reach
from transient.numerics.densities.atoms import Atoms, SurvivalSums, direct_sums, folded

MOST_SAMPLES = 50_000_000


def _check_size(samples: Any) -> None:
    """Refuse too many samples by their number alone, before any is looked at."""
    count = getattr(samples, "size", 1)
    try:
        while isinstance(samples, Sequence) and not isinstance(samples, str) and 0 < count <= MOST_SAMPLES:
            count, samples = count * len(samples), samples[0] if len(samples) else None
    except OverflowError:
        count = math.inf
    if isinstance(count, int | float) and count > MOST_SAMPLES:
        raise ValueError(f"samples is past the limit of {MOST_SAMPLES:,} durations; pass a part of them")


def _in_unit(samples: Any, unit: str | None) -> Any:
    """Timedeltas as numbers. Anything else is passed through."""
    arguments.choice("unit", unit, (None, *UNITS))
    # NumPy would take the numbers in a list for timedeltas too.
    array = np.asarray(samples, object if isinstance(samples, list | tuple) else None)
    if array.dtype == object:
        timed = [isinstance(x, datetime.timedelta | np.timedelta64) for x in array.flat]
        if any(timed) and not all(timed):
            stray = array.flat[timed.index(False)]
            raise ValueError(f"samples holds {stray!r:.60} among timedeltas; leave it out, or make it one")
        if any(timed):
            array = np.array([np.timedelta64(getattr(x, "asm8", x)) for x in array.flat]).reshape(array.shape)
    if array.dtype.kind != "m":
        return samples
    if unit is None:
        raise TypeError(
            "samples holds timedeltas; pass unit='s', 'min', 'h' or 'day', the model's unit of time"
        )
    if np.datetime_data(array.dtype)[0] in ("generic", "Y", "M"):
        raise TypeError(
            f"samples is of type {array.dtype}, which has no fixed length; convert it to days or less"
        )
    if np.isnat(array).any():
        raise ValueError("samples holds NaT; leave those out, as with samples.dropna()")
    return array / np.timedelta64(UNITS[unit], "s")


@dataclass(frozen=True, eq=False, init=False)
class Empirical(Law):
    """The law that picks one of the measured durations at random.

    Parameters
    ----------
    samples : sequence of float or of timedelta
        Durations of 0 or more, at least one of them above 0. They are kept as numbers, in ascending order.
    unit : {"s", "min", "h", "day"}, optional
        The model's unit of time. Timedeltas need it, be they Python's, NumPy's or those of pandas.

    Examples
    --------
    >>> law = Empirical([1, 2, 2, 3])
    >>> law.mean, law.variance
    (2.0, 0.5)
    >>> from datetime import timedelta
    >>> Empirical([timedelta(seconds=45), timedelta(minutes=4)], unit="min")
    Empirical([0.75, 4.0])
    """

    samples: Any

    _defined_left = True
    _has_atoms = True
    _smooth = False

    def __init__(self, samples: Any, *, unit: str | None = None) -> None:
        if isinstance(samples, str | os.PathLike):
            raise TypeError(f"samples must be numbers; for a file use Empirical.from_file({samples!r})")
        if isinstance(samples, Iterator):
            raise TypeError(
                f"samples must be a sequence, not a {type(samples).__name__}, which may never end; "
                "pass list(itertools.islice(samples, count))"
            )
        _check_size(samples)
        if np.ma.is_masked(samples):
            raise ValueError("samples has masked entries; pass samples.compressed() to leave them out")
        samples = arguments.non_negative("samples", _in_unit(samples, unit))
        if samples.ndim == 2 and samples.shape[1] == 1:
            samples = samples[:, 0]
        if samples.ndim != 1:
            raise ValueError(f"samples must be a 1-D sequence of durations, not of shape {samples.shape}")
        if not samples.any():
            raise ValueError("samples must hold at least one duration above 0")
        self.__setstate__({"samples": np.sort(samples) + 0.0})  # Adding 0 turns -0.0 into 0.0.

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        column: str | int | None = None,
        *,
        unit: str | None = None,
        start: str | int | None = None,
        end: str | int | None = None,
        clock: str | None = None,
        sheet: str | int | None = None,
        delimiter: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        day_first: bool | None = None,
        skip_lines: int | None = None,
        skip_empty: bool = False,
        summary_rows: str | None = None,
    ) -> "Empirical":
        """Read durations from a text file, such as a spreadsheet's CSV export, or from a workbook.

        The layout is detected. Blank rows, a title and a header are passed over; any other row that does
        not hold a duration, and any doubt about the layout, raises an error that names the line and the
        keyword which settles it. A row that may be a total or a header just by chance is kept, with a warning.

        Parameters
        ----------
        path : str or path
            The file. A workbook needs python-calamine.
        column : str or int, optional
            The column's name, or its position counting from 0. Needed if there are several.
        unit : {"s", "min", "h", "day"}, optional
            The model's unit of time. Needed for cells such as 0:02:30 or 45 s, and for times. Plain numbers
            are taken to be in it, unless their header names another, as "wait (s)" does.
        start, end : str or int, optional
            In place of `column`, two columns of times whose difference is the duration.
        clock : {"m:ss", "h:mm"}, optional
            Whether a duration of 2:30 is in minutes and seconds, or in hours and minutes.
        sheet : str or int, optional
            A workbook's sheet, by name or by position from 0. Needed if several hold data.
        delimiter : str, optional
            The character between cells. " " stands for any run of spaces and tabs.
        decimal : {".", ","}, optional
            The decimal mark. The other one may then separate thousands.
        encoding : str, optional
            The text encoding, such as "cp1250".
        day_first : bool, optional
            Whether 03/04 is the third of April. Needed if the rest of the file leaves that open.
        skip_lines : int, optional
            The number of lines above the data, the header included.
        skip_empty : bool, default False
            Leave out rows whose cell in this column is empty or NA, as when columns differ in length.
        summary_rows : {"drop", "keep"}, optional
            What to do with rows that are the sum or the mean of others. By default they are an error, or a
            warning where chance could explain them.

        Returns
        -------
        Empirical

        Examples
        --------
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "calls.csv")
        ...     _ = path.write_text("began;ended;minutes\\n23:59:00;0:01:30;2,5\\n0:10:00;0:10:45;0,75\\n")
        ...     Empirical.from_file(path, column="minutes")
        ...     Empirical.from_file(path, start="began", end="ended", unit="s")
        Empirical([0.75, 2.5])
        Empirical([45.0, 150.0])
        """
        from transient.files.durations import read_durations
        from transient.files.table.layout import Options

        options = Options(
            unit=unit,
            sheet=sheet,
            delimiter=delimiter,
            decimal=decimal,
            encoding=encoding,
            day_first=day_first,
            skip_lines=skip_lines,
            skip_empty=skip_empty,
            summary_rows=summary_rows,
        )
        return cls(read_durations(path, column, start, end, clock, options))

    def __setstate__(self, state: dict[str, Any]) -> None:
        state["samples"].flags.writeable = False
        self.__dict__.update(state)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Empirical) and np.array_equal(self.samples, other.samples)

    def __hash__(self) -> int:
        return hash(self.samples.tobytes())

    def __repr__(self) -> str:
        if len(self.samples) <= 6:
            return f"Empirical({self.samples.tolist()})"
        return f"Empirical(<{len(self.samples):,} samples, mean {self.mean:.6g}>)"

    @property
    def variance(self) -> float:
        """The variance of the law, which divides by n and not by n - 1."""
        return float(self.samples.var())

    @cached_property
    def _distinct(self) -> tuple[NDArray, NDArray, float]:
        """The different durations above 0, their chances, and the chance of 0.

        Those that miss a lattice only by rounding, as differences of clock readings do, are put on it.
        """
        step = self._lattice
        y, repeats = np.unique(
            np.rint(self.samples / step) * step if step else self.samples, return_counts=True
        )
        chances = repeats / len(self.samples)
        return y[y > 0], chances[y > 0], float(chances[y == 0].sum())

    @cached_property
    def _lattice(self) -> float | None:
        return lattice(np.unique(self.samples), self.mean)

    @cached_property
    def _atoms(self) -> Atoms:
        y, chances, _ = self._distinct
        return Atoms(y, np.array([chances, -chances * y, chances * y * y]), self._lattice)

    @cached_property
    def _near_zero(self) -> SurvivalSums:
        return SurvivalSums(*self._distinct[:2])

    def _moment(self, k: int) -> float:
        return math.fsum(self.samples**k) / len(self.samples)

    def _transform(self, x: NDArray) -> NDArray:
        y, chances, zero = self._distinct
        if (x.real < 0).any():
            return zero + direct_sums(y, chances[None], x)[0]
        return np.where(x == 0, 1, zero + self._atoms.sums(x, slice(1))[0])

    def _survival_from(self, x: NDArray, sums: NDArray) -> NDArray:
        """(1 - d(x))/x, given the part of d(x) that the durations above 0 make."""
        positive = 1 - self._distinct[2]
        small = np.abs(x) * self.mean < positive
        out = (positive - sums) / np.where(small, 1, x)
        out[small] = self._near_zero(x[small])
        return out

    def _survival_transform(self, x: NDArray) -> NDArray:
        return self._survival_from(x, self._atoms.sums(x, slice(1))[0])

    def _survival_and_slope(self, x: NDArray) -> tuple[NDArray, NDArray]:
        sums, slope = self._atoms.sums(x, slice(2))
        return self._survival_from(x, sums), slope

    def _derivative(self, x: NDArray, order: int) -> NDArray:
        return self._atoms.sums(x, slice(order, order + 1))[0]

    def _counts(self, s: NDArray, rate: float, count: int) -> NDArray:
        if not self._lattice:
            return self._counts_at(s, rate, count)
        nodes, back = folded(s, 2 * math.pi / self._lattice)
        return self._counts_at(nodes, rate, count).take(back, axis=1)

    def _counts_at(self, s: NDArray, rate: float, count: int) -> NDArray:
        y, chances, zero = self._distinct
        out = np.zeros((count, len(s)), complex)
        out[:1] = zero
        start = 0
        while start < len(y):  # Take runs of atoms for which about the same counts matter.
            root = math.sqrt(rate * y[start])
            stop = int(np.searchsorted(rate * y, (root + min(root + 1, 6)) ** 2, "right"))
            run = slice(start, min(max(stop, start + 1), start + int(2**21 / (200 + 40 * root)) + 1))
            band, events = poisson_band(rate * y[run], count)
            if band.start == count:
                break
            out[band] += Atoms(y[run], events * chances[run], self._lattice).sums(s, slice(None))
            start = run.stop
        return out

    def _reach(self, rate: float) -> float:
        return poisson_reach(rate * float(self.samples[-1]))

    @cached_property
    def _peaks(self) -> Peaks:
        y, chances, zero = self._distinct
        if zero:  # Durations of 0 only repeat a renewal.
            return Empirical(self.samples[self.samples > 0])._peaks

        def scan(step: float) -> NDArray:
            size = 2**18
            bins = np.rint(y * step / (2 * np.pi) % 1 * size).astype(int) % size
            return np.fft.rfft(np.bincount(bins, chances, size))[: size // 8]

        noise = 4 / math.sqrt(len(self.samples))
        limit = math.pi / self._lattice if self._lattice else math.inf
        median = float(self.samples[len(self.samples) // 2])
        return Peaks(self, median, scan, min(max(WEAK, noise), 0.7), limit)

    def _bandwidth(self, t: NDArray) -> NDArray:
        return self._peaks.bandwidth(t)

    def _sample(self, rng: "np.random.Generator", size: Any) -> NDArray:
        return rng.choice(self.samples, size)

    def _survival(self, y: NDArray) -> NDArray:
        return (len(self.samples) - self.samples.searchsorted(y, "right")) / len(self.samples)
