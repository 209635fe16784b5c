import multiprocessing
import os
import threading
import time
import warnings
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

from inversion import AccuracyWarning
from transient import MG1, UnstableError, sweep
from transient.laws import Erlang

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


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(**options, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as cluster,
        distributed.Client(cluster) as client,
    ):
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


@pytest.mark.parametrize("threads", [0, 2])
def test_an_interrupt_stops_the_sweep(threads):
    calls = []

    def slow(k):
        calls.append(k)
        if k == 2:
            raise KeyboardInterrupt
        time.sleep(0.02)

    with ThreadPoolExecutor(2) as pool, pytest.raises(KeyboardInterrupt):
        sweep(slow, {"k": range(1000)}, pool if threads else None)
    assert len(calls) < 100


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
