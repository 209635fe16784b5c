"""The law of a batch's size."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transient.files.pickles import stored
from transient.model.limits import MOST_BATCH
from transient.numerics import arguments


@stored
@dataclass(frozen=True, eq=False, repr=False)
class Batch(Mapping[int, float]):
    """An immutable mapping of sizes, ascending, to their positive probabilities."""

    sizes: tuple[int, ...]
    probabilities: tuple[float, ...]
    name: str = field(default="")

    def __getitem__(self, size: int) -> float:
        if size not in self.sizes:
            raise KeyError(size)
        return self.probabilities[self.sizes.index(size)]

    def __iter__(self) -> Iterator[int]:
        return iter(self.sizes)

    def __len__(self) -> int:
        return len(self.sizes)

    def __hash__(self) -> int:
        return hash((self.sizes, self.probabilities))

    def __repr__(self) -> str:
        return self.name or repr(dict(zip(self.sizes, self.probabilities, strict=True)))


def read_batch(batch: Any) -> int | Batch:
    """Check a size, a mapping of size to probability, or a frozen discrete scipy.stats law."""
    if isinstance(batch, Batch):
        return batch
    if isinstance(batch, Mapping):
        sizes = np.array([arguments.whole("a size in batch", size, most=MOST_BATCH) for size in batch], int)
        return _tidy(sizes, arguments.probabilities("batch", list(batch.values())))
    if hasattr(batch, "pmf"):
        return _from_scipy(batch)
    try:
        return arguments.whole("batch", batch, least=1, most=MOST_BATCH)
    except TypeError:
        raise TypeError(
            "batch must be a size, a mapping such as {1: 0.5, 2: 0.5}, or a frozen discrete scipy.stats law, "
            f"not {batch!r:.60}"
        ) from None


def _tidy(sizes: NDArray, probabilities: NDArray, name: str = "") -> Batch:
    order = [i for i in np.argsort(sizes) if probabilities[i] > 0]
    if sizes[order[-1]] == 0:
        raise ValueError(
            "batch must give some probability to a size of 1 or more; for no arrivals, use arrival_rate=0"
        )
    return Batch(tuple(sizes[order].tolist()), tuple(probabilities[order].tolist()), name)


def _from_scipy(law: Any) -> Batch:
    sizes = np.arange(MOST_BATCH + 2)
    try:
        with np.errstate(all="ignore"):
            pmf, top = np.asarray(law.pmf(sizes), float), law.support()[1]
    except (TypeError, ValueError):
        raise TypeError(
            "batch must be a frozen law with scalar parameters, such as scipy.stats.geom(0.5)"
        ) from None
    if np.isnan(pmf).any():
        raise ValueError("batch is a scipy.stats law with invalid parameters")
    if abs(pmf.sum() - 1) > 1e-11 or (top > MOST_BATCH and pmf[-1] > 1e-19):
        raise ValueError(
            f"batch must keep to whole sizes from 0 up to the limit of {MOST_BATCH:,}, and this law does not; "
            "cut it yourself, and pass a mapping of size to probability"
        )
    pmf[np.cumsum(pmf[::-1])[::-1] < 1e-19] = 0
    parameters = [
        *map(str, getattr(law, "args", ())),
        *(f"{k}={v}" for k, v in getattr(law, "kwds", {}).items()),
    ]
    name = f"scipy.stats.{law.dist.name}({', '.join(parameters)})" if parameters else ""
    return _tidy(sizes, pmf / pmf.sum(), name)


def batch_probabilities(batch: int | Batch) -> NDArray:
    """The probabilities of the sizes 0, 1, 2, …, up to the largest."""
    sizes, given = ((batch,), (1,)) if isinstance(batch, int) else (batch.sizes, batch.probabilities)
    weights = np.array(given)
    dense = np.zeros(sizes[-1] + 1, weights.dtype)
    dense[list(sizes)] = weights
    return dense if isinstance(batch, int) else dense / weights.sum()
