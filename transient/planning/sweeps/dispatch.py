"""Feeding an executor with chunks of points.

Chunks grow until they outweigh the cost of sending them, and shrink towards the end so that workers finish
together. If a whole chunk is lost, as when a worker dies, its points are tried again, each with nothing else
running, so that only the one at fault fails.
"""

import pickle
from collections import deque
from collections.abc import Callable
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    wait,
)
from typing import Any

from transient.planning.sweeps.worker import Outcome, Packed, Point, run_chunk, this_process

_CHUNK = 0.15  # seconds
_UNKNOWN_WORKERS = 64


class Dispatcher:
    """Evaluates `points` on `executor`, and calls ``finish(position, outcome)`` once for each."""

    def __init__(
        self,
        function: Callable[..., Any],
        points: list[Point],
        executor: Any,
        finish: Callable[[int, Outcome], None],
    ) -> None:
        self._function, self._points, self._finish = function, points, finish
        if isinstance(executor, type) or not hasattr(executor, "submit"):
            raise TypeError(
                "executor must be a concurrent.futures executor, such as ProcessPoolExecutor(), "
                f"or a Dask Client, not {executor!r:.60}"
            )
        self._client = executor if hasattr(executor, "get_executor") else None
        self._executor: Executor = executor if self._client is None else executor.get_executor(pure=False)
        if isinstance(executor, ProcessPoolExecutor):
            _require_picklable(function)
        self._waiting, self._suspects = deque(range(len(points))), deque[int]()
        self._running: dict[Future, list[int]] = {}
        self._spare: ProcessPoolExecutor | None = None
        self._broken: BaseException | None = None
        self._size = 1

    def run(self) -> None:
        try:
            while self._waiting or self._suspects or self._running:
                if not self._running and self._broken is not None:
                    self._replace_pool(self._broken)
                elif not self._running and self._suspects:
                    self._collect(self._submit([self._suspects.popleft()]), alone=True)
                else:
                    self._fill()
                    # The timeout lets Ctrl-C through on Windows.
                    wait(self._running, 0.2, FIRST_COMPLETED)
                    for future in [future for future in self._running if future.done()]:
                        self._collect(future, alone=False)
        finally:
            for future in self._running:
                future.cancel()
            if self._spare is not None:
                self._spare.shutdown(wait=not self._running, cancel_futures=True)

    def _workers(self) -> int:
        if self._client is not None:  # a cluster can grow while it works
            return max(sum(self._client.nthreads().values()), 2)
        return getattr(self._executor, "_max_workers", None) or _UNKNOWN_WORKERS

    def _fill(self) -> None:
        if self._waiting and not self._suspects:
            room = 2 * self._workers()
            while self._waiting and len(self._running) < room:
                size = max(min(self._size, len(self._waiting) // room), 1)
                self._submit([self._waiting.popleft() for _ in range(size)])

    def _submit(self, chunk: list[int]) -> Future:
        points = [self._points[position] for position in chunk]
        try:
            future = self._executor.submit(run_chunk, self._function, points, this_process())
        except Exception as error:
            future = Future()
            future.set_exception(error)
        self._running[future] = chunk
        return future

    def _collect(self, future: Future, *, alone: bool) -> None:
        try:
            outcomes, seconds = future.result()
        except Exception as error:
            chunk = self._running.pop(future)
            if isinstance(error, BrokenExecutor):
                self._broken = error
            if alone:
                self._finish(chunk[0], Outcome(failure=error))
            else:
                self._suspects.extend(chunk)
            return
        chunk = self._running.pop(future)
        for position, outcome in zip(chunk, outcomes, strict=False):
            self._finish(position, outcome.unpack() if isinstance(outcome, Packed) else outcome)
        self._waiting.extendleft(reversed(chunk[len(outcomes) :]))
        self._size = int(len(outcomes) * min(_CHUNK / max(seconds, 1e-9), 8))

    def _replace_pool(self, cause: BaseException) -> None:
        """Carry on in a process pool like the one that broke. If none works, the remaining points fail."""
        self._broken, old = None, self._executor
        if isinstance(old, ProcessPoolExecutor):
            if self._spare is not None:
                self._spare.shutdown()
            settings = {
                name: getattr(old, f"_{name}") for name in ("max_workers", "mp_context", "initializer")
            }
            self._executor = self._spare = ProcessPoolExecutor(
                **settings, initargs=getattr(old, "_initargs", ())
            )
            if self._spare.submit(run_chunk, self._function, [], this_process()).exception() is None:
                return
        for queue in (self._suspects, self._waiting):
            while queue:
                self._finish(queue.popleft(), Outcome(failure=cause))


def _require_picklable(function: Callable[..., Any]) -> None:
    try:
        pickle.dumps(function)
    except Exception as error:
        raise TypeError(
            f"function cannot be sent to a process pool ({error}); define it with def at the top level of a "
            "module, and fix its other arguments with functools.partial"
        ) from None
