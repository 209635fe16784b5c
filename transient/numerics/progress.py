"""A progress line for long work. It appears only on a terminal, and only once the work has proved long."""

import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Self, TypeVar

T = TypeVar("T")

_PATIENCE = 1.5  # seconds
_silent = ContextVar("silent", default=False)


@contextmanager
def silence() -> Iterator[None]:
    """Show no progress of this thread's work. Workers share a terminal, and would write over each other."""
    token = _silent.set(True)
    try:
        yield
    finally:
        _silent.reset(token)


class Progress:
    """Counts finished `unit`s of work, out of `total` if that is known."""

    def __init__(self, label: str, unit: str, total: int | None = None) -> None:
        self._options = {"desc": label, "unit": f" {unit}", "total": total}
        self._due = time.monotonic() + _PATIENCE
        self._done = 0
        self._bar: Any = None

    def advance(self, amount: int = 1) -> None:
        self._done += amount
        if self._bar is not None:
            self._bar.update(amount)
        elif time.monotonic() >= self._due:
            self._due = float("inf")
            if not _silent.get() and sys.stderr is not None and sys.stderr.isatty():
                from tqdm import tqdm

                self._bar = tqdm(initial=self._done, leave=False, **self._options)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()


def counted(items: Iterable[T], label: str, unit: str, total: int | None = None) -> Iterator[T]:
    """The items, with the progress of the work that is done on them."""
    with Progress(label, unit, total) as progress:
        for item in items:
            yield item
            progress.advance()
