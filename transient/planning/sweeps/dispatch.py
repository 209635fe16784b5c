"""Feeding an executor with chunks of points.

Chunks grow until they outweigh the cost of sending them, and shrink towards the end so that workers finish
together. If a whole chunk is lost, as when a worker dies, its points are tried again, each with nothing else
running, so that only the one at fault fails.
"""

import pickle
import time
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
from contextlib import suppress
from typing import Any

from transient.planning.sweeps.worker import Outcome, Packed, Point, run_chunk, this_process

_CHUNK = 0.15  # seconds
_GRACE = 0.6  # seconds for which a sweep that is stopped waits for the chunks under way
_RECOUNT = 1  # seconds between counts of a cluster's threads
_UNKNOWN_WORKERS = 64


class Dispatcher:
    """Evaluates `points`, given by position, on `executor`, and calls ``finish(position, outcome)`` for each.

    It calls `tick` every so often while it waits.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        points: dict[int, Point],
        executor: Any,
        finish: Callable[[int, Outcome], None],
        tick: Callable[[], None],
    ) -> None:
        self._function, self._points, self._finish, self._tick = function, points, finish, tick
        if isinstance(executor, type) or not hasattr(executor, "submit"):
            raise TypeError(
                "executor must be a concurrent.futures executor, such as ProcessPoolExecutor(), "
                f"or a Dask Client, not {executor!r:.60}"
            )
        self._executor: Executor = executor
        if hasattr(executor, "get_executor"):
            self._executor = executor.get_executor(pure=False)
        client = getattr(self._executor, "_client", executor)
        self._client: Any = client if hasattr(client, "get_executor") else None
        self._require_client()
        if isinstance(executor, ProcessPoolExecutor):
            _require_picklable(function)
        self._waiting, self._suspects = deque(points), deque[int]()
        self._running: dict[Future, list[int]] = {}
        self._spare: ProcessPoolExecutor | None = None
        self._broken: BaseException | None = None
        self._size, self._threads, self._recount = 1, 2, 0.0

    def run(self) -> None:
        try:
            while self._waiting or self._suspects or self._running:
                if not self._running and self._broken is not None:
                    self._replace_pool(self._broken)
                elif not self._running and self._suspects:
                    self._submit([self._suspects.popleft()])
                    self._collect(alone=True)
                else:
                    self._fill()
                    self._collect(alone=False)
        finally:
            self._salvage()
            if self._spare is not None:
                self._spare.shutdown(wait=not self._running, cancel_futures=True)

    def _salvage(self) -> None:
        """Cancel what has not begun, and keep what is finished or is about to be."""
        for future in self._running:
            future.cancel()
        for future in wait([future for future in self._running if not future.cancelled()], _GRACE).done:
            if not future.cancelled() and future.exception() is None:
                self._deliver(future)

    def _require_client(self) -> None:
        """Without its scheduler, a client would leave its futures open for ever."""
        if (status := getattr(self._client, "status", "running")) != "running":
            state = "has lost its cluster" if status == "connecting" else "is closed"
            raise ConnectionError(f"executor is a Dask client that {state}; connect a new Client")

    def _workers(self) -> int:
        if self._client is None:
            return getattr(self._executor, "_max_workers", None) or _UNKNOWN_WORKERS
        if time.monotonic() > self._recount:  # A cluster can grow while it works.
            # The count is only a hint, and the client's status tells if it is gone.
            with suppress(Exception):
                self._threads = max(sum(self._client.sync(self._count, callback_timeout=2).values()), 2)
            self._recount = time.monotonic() + _RECOUNT
        return self._threads

    async def _count(self) -> dict[str, int]:
        return await self._client.nthreads(asynchronous=True)

    def _fill(self) -> None:
        if self._waiting and not self._suspects:
            room = 2 * self._workers()
            while self._waiting and len(self._running) < room:
                size = max(min(self._size, len(self._waiting) // room), 1)
                self._submit([self._waiting.popleft() for _ in range(size)])

    def _submit(self, chunk: list[int]) -> None:
        points = [self._points[position] for position in chunk]
        try:
            future = self._executor.submit(run_chunk, self._function, points, this_process())
        except Exception as error:
            future = Future()
            future.set_exception(error)
        self._running[future] = chunk

    def _collect(self, *, alone: bool) -> None:
        """Wait for a chunk to end, and take in all that have."""
        while not (done := [future for future in self._running if future.done()]):
            self._require_client()
            self._tick()
            wait(self._running, 0.2, FIRST_COMPLETED)  # The timeout also lets Ctrl-C through on Windows.
        for future in done:
            try:
                future.result()
            except Exception as error:
                self._require_client()
                chunk = self._running.pop(future)
                if isinstance(error, BrokenExecutor):
                    self._broken = error
                if alone:
                    self._finish(chunk[0], Outcome(failure=error))
                else:
                    self._suspects.extend(chunk)
            else:
                if self._deliver(future):
                    raise KeyboardInterrupt

    def _deliver(self, future: Future) -> bool:
        """Hand on the outcomes of a chunk, and return whether Ctrl-C ended it."""
        (outcomes, seconds, interrupted), chunk = future.result(), self._running[future]
        for position, outcome in zip(chunk, outcomes, strict=False):
            self._finish(position, outcome.unpack() if isinstance(outcome, Packed) else outcome)
        del self._running[future]
        self._waiting.extendleft(reversed(chunk[len(outcomes) :]))
        self._size = int(len(outcomes) * min(_CHUNK / max(seconds, 1e-9), 8))
        return interrupted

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
