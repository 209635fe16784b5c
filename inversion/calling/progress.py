"""A count of evaluations on the terminal, for an inversion that has proved long."""

import math
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

_QUIET_SECONDS = 1.5  # a shorter wait needs no explaining


class _Counter(ExitStack):
    def __init__(self, label: str) -> None:
        super().__init__()
        self._label, self._unshown = label, 0
        self._bar: Any = None
        self._due = time.monotonic() + _QUIET_SECONDS

    def add(self, count: int) -> None:
        self._unshown += count
        if time.monotonic() < self._due:
            return
        if self._bar is None:
            if sys.stderr is None or not sys.stderr.isatty():
                self._due = math.inf
                return
            from tqdm import tqdm

            bar = tqdm(desc=self._label, unit=" evaluations", initial=self._unshown, leave=False)
            self._bar = self.enter_context(bar)
        else:
            self._bar.update(self._unshown)
        self._unshown = 0


_counter: ContextVar[_Counter | None] = ContextVar("counter", default=None)


@contextmanager
def showing_progress(label: str) -> Iterator[None]:
    """Show what `count_evaluations` is told meanwhile. An inversion inside another adds to the outer count."""
    with _Counter(label) as own:
        own.callback(_counter.reset, _counter.set(_counter.get() or own))
        yield


def count_evaluations(count: int) -> None:
    if (counter := _counter.get()) is not None:
        counter.add(count)
