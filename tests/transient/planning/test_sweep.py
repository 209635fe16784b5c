import io
import itertools
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest

from inversion import AccuracyWarning
from transient import MG1, UnstableError, sweep
from transient.laws import Erlang
from transient.numerics import progress

GRID = {"rate": np.linspace(0.1, 0.9, 9), "stages": [1, 2, 3]}


def empty(rate, stages, tol=None):
    return MG1(arrival_rate=rate, service=Erlang(stages, mean=1)).solve(5, n_max=3, tol=tol).p[0]


def steady(rate):
    return {"mean": MG1(arrival_rate=rate, service=Erlang(1, mean=1)).steady_state().mean, "rate": rate}


class Awkward(Exception):
    """Pickles, but cannot be unpickled."""

    def __init__(self, first, second):
        super().__init__(f"{first} and {second}")


def troubled(k):
    if k == 3:
        return threading.Lock()
    if k == 30:
        raise Awkward("this", "that")
    if k == 31:
        return Awkward("this", "that")
    if k == 40:
        raise SystemExit(2)
    return k


def fatal(k):
    return os._exit(1) if k in (17, 150) else k


def process_pool(**options):
    return ProcessPoolExecutor(2, multiprocessing.get_context("spawn"), **options)


@contextmanager
def local_client(**options):
    distributed = pytest.importorskip("distributed")
    options |= {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(**options, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def client():
    with local_client() as client:
        yield client


@pytest.fixture(scope="module", params=["none", "threads", "processes", "dask"])
def executor(request):
    if request.param in ("none", "dask"):
        yield request.getfixturevalue("client") if request.param == "dask" else None
    else:
        with ThreadPoolExecutor(3) if request.param == "threads" else process_pool() as pool:
            yield pool


def test_every_executor_gives_the_values_of_a_loop(executor):
    result = sweep(empty, GRID, executor)
    assert result.points == [{"rate": r, "stages": k} for r in GRID["rate"] for k in GRID["stages"]]
    np.testing.assert_allclose(result.values, [empty(**point) for point in result.points], rtol=0, atol=1e-12)
    assert list(result.to_pandas().columns) == ["rate", "stages", "value", "failure", "warning"]


def test_a_failure_is_reported_and_loses_nothing(executor):
    with pytest.warns(UserWarning, match=r"1 of 3 points failed.*'rate': 2"):
        result = sweep(steady, [{"rate": 0.5}, {"rate": 2}, {"rate": 0.8}], executor)
    assert isinstance(result.failures[1], UnstableError)
    table = result.to_pandas()
    np.testing.assert_allclose(table["mean"], [1, np.nan, 4])
    assert list(table.columns) == ["rate", "mean", "rate_", "failure", "warning"]
    assert table["failure"].notna().tolist() == [False, True, False]


def test_accuracy_warnings_stay_with_their_points(executor):
    with pytest.warns(AccuracyWarning, match="12 of 24 points") as caught:
        before = list(warnings.filters), warnings.showwarning
        result = sweep(empty, {"rate": [0.5] * 12, "stages": [2], "tol": [1e-6, 1e-18]}, executor)
        assert (warnings.filters, warnings.showwarning) == before
    assert len([w for w in caught if w.category is AccuracyWarning]) == 1
    assert {i: len(messages) for i, messages in result.warnings.items()} == dict.fromkeys(range(1, 24, 2), 1)
    assert not result.failures


def test_other_threads_keep_their_own_filters():
    def elsewhere():
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(empty, 0.5, 2, 1e-18).exception()

    assert isinstance(sweep(elsewhere, [{}]).values[0], AccuracyWarning)


def test_what_cannot_be_pickled_fails_alone(executor):
    remote = not isinstance(executor, ThreadPoolExecutor | None)
    with pytest.warns(UserWarning, match="points failed"):
        result = sweep(troubled, {"k": [*range(60), threading.Lock()]}, executor)
    assert sorted(result.failures) == ([3, 30, 31, 40, 60] if remote else [30, 40])
    assert "this and that" in str(result.failures[30])
    assert all(result.values[k] == k for k in range(60) if k not in (3, 30, 31, 40))


def test_a_dying_worker_loses_its_own_point_only():
    with process_pool() as pool, pytest.warns(UserWarning, match="2 of 200"):
        result = sweep(fatal, {"k": range(200)}, pool)
    assert result.values == [None if k in (17, 150) else k for k in range(200)]
    assert isinstance(result.failures[17], BrokenExecutor)


def test_a_pool_that_never_works_is_given_up():
    with (
        process_pool(initializer=os._exit, initargs=(1,)) as pool,
        pytest.warns(UserWarning, match="500 of 500"),
    ):
        sweep(fatal, {"k": range(500)}, pool)


def test_quick_points_travel_in_chunks():
    class Counting(ThreadPoolExecutor):
        calls = 0

        def submit(self, *args):
            self.calls += 1
            return super().submit(*args)

    with Counting(2) as pool:
        assert sweep(lambda k: k, {"k": range(5000)}, pool).values == list(range(5000))
    assert pool.calls < 200


def assert_stopped(result, least):
    finished = sorted(set(range(len(result))) - set(result.unfinished))
    assert least <= len(finished) < len(result)
    assert result.values == [k if k in finished else None for k in range(len(result))]
    assert not result.failures
    assert (result.to_pandas()["failure"] == "unfinished").sum() == len(result.unfinished)
    return finished


@pytest.mark.parametrize("threads", [0, 2])
def test_an_interrupt_stops_the_sweep_and_hands_back_every_finished_point(threads):
    returned = []

    def slow(k):
        if k == 20:
            raise KeyboardInterrupt
        time.sleep(0.002)
        returned.append(k)
        return k

    with ThreadPoolExecutor(2) as pool, pytest.raises(KeyboardInterrupt) as stop:
        sweep(slow, {"k": range(1000)}, pool if threads else None)
    finished = assert_stopped(stop.value.sweep, 20 if not threads else 4)
    assert threads or finished == returned
    assert f"{len(finished)} of 1,000 points" in stop.value.__notes__[0]


def pressing_ctrl_c(k):
    if k == 20:
        os.kill(os.getppid(), signal.SIGINT)
        signal.raise_signal(signal.SIGINT)
    time.sleep(0.002)
    return k


@pytest.mark.skipif(sys.platform == "win32", reason="sends a signal")
def test_ctrl_c_in_a_process_pool():
    handler = signal.SIGINT, signal.default_int_handler
    before = signal.signal(*handler)
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), signal.signal, handler)
    try:
        with pool, pytest.raises(KeyboardInterrupt) as stop:
            sweep(pressing_ctrl_c, {"k": range(1000)}, pool)
    finally:
        signal.signal(signal.SIGINT, before)
    assert_stopped(stop.value.sweep, 10)


def unhurried(k):
    time.sleep(0.005)
    return k


@pytest.mark.parametrize("gone", ["client", "cluster", "executor's client"])
def test_the_loss_of_dask_hands_back_the_finished_points(gone, monkeypatch):
    with local_client(processes=False, protocol="tcp") as client:
        closing = threading.Thread(target=(client.cluster if gone == "cluster" else client).close)
        counts = itertools.count()
        monkeypatch.setattr(
            progress.Progress,
            "advance",
            lambda _, amount=1: amount and next(counts) == 10 and closing.start(),
        )
        executor = client.get_executor() if gone == "executor's client" else client
        with pytest.raises(ConnectionError, match="connect a new Client") as stop:
            sweep(unhurried, {"k": range(20_000)}, executor)
        assert_stopped(stop.value.sweep, 10)
        closing.join()
        with pytest.raises(ConnectionError, match="connect a new Client"):
            sweep(unhurried, {"k": range(3)}, executor)


def test_a_new_worker_limits_the_blas_that_a_point_loads():
    script = """
import os
from transient.planning.sweeps.worker import run_chunk

def threads():
    import scipy.linalg, threadpoolctl
    return [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]

print(*run_chunk(threads, [{}], (os.getppid(), b""))[0][0].unpack().value)
print(*threads())
"""
    printed = subprocess.check_output(
        [sys.executable, "-c", script], env=os.environ | {"OPENBLAS_NUM_THREADS": "2"}, text=True
    )
    within, after = map(str.split, printed.splitlines())
    assert within == ["1"] * len(after)
    assert after or sys.platform == "darwin"  # Apple's BLAS cannot be limited.


def test_progress_shows_before_a_slow_point_ends_and_workers_show_none(monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(progress, "_PATIENCE", 0)

    def watching():
        empty(0.5, 2)
        return any("sweeping" in screen.getvalue() or time.sleep(0.01) for _ in range(3000))

    with ThreadPoolExecutor(1) as pool:
        assert sweep(watching, [{}], pool).values == [True]
    assert "inverting" not in screen.getvalue()


def test_a_data_frame_gives_a_point_per_row():
    frame = pytest.importorskip("pandas").DataFrame({"rate": [0.5, 0.7], "stages": [2, 1]})
    assert sweep(empty, frame).values == [empty(0.5, 2), empty(0.7, 1)]


def test_an_empty_grid():
    assert len(sweep(empty, {"rate": [], "stages": [1]}).to_pandas()) == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((empty, {"rate": 0.5}), "put a single one in a list"),
        ((empty, {"rate": "fast"}), "put a single one in a list"),
        ((empty, [0.5]), "each point of grid"),
        ((empty, {"rat": [0.5], "stages": [1]}), "keywords of function"),
        ((empty, {"rate": range(10**4), "stages": range(10**4)}), "limit"),
        ((empty, {"rate": range(10**30), "stages": [1]}), "limit"),
        ((empty, {"rate": range(1000), "stages": itertools.count()}), "limit"),
        ((empty, itertools.repeat({"rate": 0.5, "stages": 1})), "limit"),
        ((empty, GRID, 4), "executor must be"),
        ((empty, GRID, ProcessPoolExecutor), "executor must be"),
        ((3, GRID), "callable"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sweep(*arguments)


def test_a_lambda_is_refused_by_a_process_pool():
    with process_pool() as pool, pytest.raises(TypeError, match="top level"):
        sweep(lambda k: k, {"k": [1]}, pool)
