"""Evaluating points wherever they run, so that whatever goes wrong with one stays with that one."""

import os
import pickle
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from typing import Any, NamedTuple

from inversion.bounded import AccuracyWarning
from transient.numerics.progress import silence

Point = dict[str, Any]

_LONGEST_CHUNK = 0.5  # seconds, after which the rest of a chunk is handed back
_TOKEN = os.urandom(8)  # tells apart equal process ids on different machines
_messages: ContextVar[list[str] | None] = ContextVar("messages", default=None)


class Outcome(NamedTuple):
    """What became of one point."""

    value: Any = None
    failure: BaseException | None = None
    warnings: tuple[str, ...] = ()


class _Shared:
    """Keeps a process-wide setting in force for as long as any thread is inside it."""

    def __init__(self, setting: Callable[[], AbstractContextManager[Any]]) -> None:
        self._setting, self._lock, self._users, self._stack = setting, threading.Lock(), 0, ExitStack()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._stack.enter_context(self._setting())
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._stack.close()


class _WhileEvaluating(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return _messages.get() is not None and issubclass(category, AccuracyWarning)


class _Recorded(Warning, metaclass=_WhileEvaluating):
    """In a filter, this matches the `AccuracyWarning`s of a point under evaluation, and no other thread's."""


@_Shared
@contextmanager
def recording() -> Iterator[None]:
    """Let `evaluate` collect warnings. `warnings.catch_warnings` would mix up those of different threads."""
    shown = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *args: Any, **kwargs: Any) -> None:
        if (messages := _messages.get()) is not None and issubclass(category, AccuracyWarning):
            messages.append(str(message))
        else:
            shown(message, category, *args, **kwargs)

    warnings.simplefilter("always", _Recorded)
    warnings.showwarning = show
    try:
        yield
    finally:
        warnings.showwarning = shown
        with suppress(ValueError):
            warnings.filters.remove(("always", None, _Recorded, None, 0))  # type: ignore[attr-defined]


@_Shared
def _one_blas_thread() -> AbstractContextManager[Any]:
    """Workers already fill the cores, and their BLAS threads would only spin against each other."""
    import scipy.linalg  # noqa: F401  SciPy has a BLAS of its own, and only what is loaded can be limited.
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)


def this_process() -> tuple[int, bytes]:
    return os.getpid(), _TOKEN


def evaluate(function: Callable[..., Any], point: Point) -> Outcome:
    """Call the function, inside `recording`."""
    messages: list[str] = []
    token = _messages.set(messages)
    try:
        return Outcome(function(**point), None, tuple(messages))
    except (Exception, SystemExit) as failure:
        traceback.clear_frames(failure.__traceback__)  # or each failure would keep its arrays alive
        return Outcome(None, failure, tuple(messages))
    finally:
        _messages.reset(token)


class Packed(NamedTuple):
    """An outcome on its way between processes, with the failure to report if it cannot be unpickled."""

    data: bytes | None
    otherwise: str
    trace: str
    warnings: tuple[str, ...]

    def unpack(self) -> Outcome:
        try:
            value, failure = pickle.loads(self.data or b"")
        except Exception as error:
            cause = f" ({error})" if self.data else ""
            value, failure = None, RuntimeError(self.otherwise + cause)
        if failure is not None and self.trace:
            failure.add_note(f"In the worker:\n{self.trace}")
        return Outcome(value, failure, self.warnings)


def _pack(outcome: Outcome) -> Packed:
    failure = outcome.failure
    if failure is None:
        trace, otherwise = "", f"function returned a {type(outcome.value).__name__} that cannot be pickled"
    else:
        trace = "".join(traceback.format_exception(failure))
        otherwise = traceback.format_exception_only(failure)[0].strip()
    try:
        # Executors that send functions by value, as Dask does, have imported cloudpickle.
        data = sys.modules.get("cloudpickle", pickle).dumps((outcome.value, failure))
    except Exception as error:
        data, otherwise = None, f"{otherwise} ({error})"
    return Packed(data, otherwise, trace, outcome.warnings)


def run_chunk(
    function: Callable[..., Any], points: list[Point], caller: tuple[int, bytes]
) -> tuple[list[Outcome | Packed], float, bool]:
    """Evaluate as many points as there is time for. Return their outcomes, the seconds, and whether Ctrl-C came."""
    remote = caller != this_process()
    outcomes: list[Outcome | Packed] = []
    with recording(), silence(), _one_blas_thread() if remote else nullcontext():
        began = time.perf_counter()
        try:
            for point in points:
                outcome = evaluate(function, point)
                outcomes.append(_pack(outcome) if remote else outcome)
                if time.perf_counter() - began > _LONGEST_CHUNK:
                    break
        except KeyboardInterrupt:
            return outcomes, 0, True
        return outcomes, time.perf_counter() - began, False
