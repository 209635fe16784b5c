import ast
import os
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from inversion import AccuracyWarning
from transient import MM1, sweep

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "kept.sweep"


class Recorded:
    """Describes its keywords, notes its calls, and raises what it is told to. Its pickle shows none of that."""

    def __init__(self, raising=None):
        self.calls, self.raising = [], raising or {}

    def __getstate__(self):
        return {}

    def __call__(self, **point):
        if point.get("k") in list(self.raising):
            raise self.raising[point["k"]]
        self.calls.append(point)
        return repr(sorted(point.items()))


@pytest.mark.parametrize("threads", [0, 2])
def test_a_stopped_sweep_goes_on_where_it_was(path, threads):
    grid, first, second = {"k": range(40)}, Recorded({25: KeyboardInterrupt}), Recorded()
    with ThreadPoolExecutor(2) as pool:
        with pytest.raises(KeyboardInterrupt) as stop:
            sweep(first, grid, pool if threads else None, checkpoint=path)
        result = sweep(second, grid, pool if threads else None, checkpoint=path)
    assert sorted(point["k"] for point in second.calls) == list(stop.value.sweep.unfinished)
    assert len(second.calls) < 40
    assert (result.values, result.unfinished) == (sweep(Recorded(), grid).values, ())


SCRIPT = """
import os, sys
from scipy import stats
from transient import MG1, MM1, sweep
from transient.laws import Empirical, Erlang

BASE, KINDS, mean = MM1(arrival_rate=0.5, service_rate=1), {"a", "b", "c", "d"}, os.getpid()

def level(service, kinds):
    print(end="!", file=sys.stderr)
    if service is None and sys.argv[1] == "die":
        os._exit(1)
    queue = BASE if service is None else MG1(arrival_rate=0.5, service=service)
    return float(queue.steady_state().mean) * len(kinds & KINDS)

laws = [Erlang(2, 1), Empirical([0.5, 1.5]), stats.uniform(0, 2), None, stats.expon()]
if sys.argv[1] != "die":
    [level(law, KINDS) for law in laws], stats.norm.rvs()  # Filled caches must not hide who is who.
    print(file=sys.stderr)
print(sweep(level, {"service": laws, "kinds": [KINDS]}, checkpoint="kept").values)
"""


def test_a_new_process_goes_on_after_a_kill(tmp_path):
    def run(mode, seed):
        command, env = [sys.executable, "-c", SCRIPT, mode], os.environ | {"PYTHONHASHSEED": seed}
        return subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)

    assert run("die", "1").stderr == "!!!!"
    resumed = run("live", "2")
    assert resumed.stderr == "!!!!!\n!!"
    second_moments = np.array([1.5, 1.25, 4 / 3, 2, 2])
    np.testing.assert_allclose(ast.literal_eval(resumed.stdout), 4 * (0.5 + second_moments / 4))


VALUES = st.sampled_from([0, 1, 1.0, True, "1", b"1", None, (1,), [1], {1}, {1: 1}, -0.0, 0.0, 1 + 2**-52])
GRIDS = st.lists(st.dictionaries(st.sampled_from("ab"), VALUES), max_size=8)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(GRIDS, GRIDS, st.integers(0, 300))
def test_any_grid_after_any_other_and_any_cut_gives_the_values_of_a_loop(
    tmp_path_factory, before, after, cut
):
    path = tmp_path_factory.mktemp("sweep") / "kept"
    sweep(Recorded(), before, checkpoint=path)
    data = path.read_bytes()
    path.write_bytes(data[: max(len(data) - cut, data.index(b"}") + 1)])
    expected, again = [Recorded()(**point) for point in after], Recorded()
    assert sweep(Recorded(), after, checkpoint=path).values == expected
    assert (sweep(again, after, checkpoint=path).values, again.calls) == (expected, [])


def test_a_finer_grid_computes_only_its_new_points(path):
    sweep(Recorded(), {"a": np.array([0.5, 1.0]), "b": [1]}, checkpoint=path)
    sweep(function := Recorded(), {"b": [1], "a": [1.0, 0.75, 0.5]}, checkpoint=path)
    assert function.calls == [{"b": 1, "a": 0.75}]


def test_repeats_of_a_point_keep_their_own_values(path):
    def draw():
        return os.urandom(8)

    first, second = (sweep(draw, [{}] * count, checkpoint=path).values for count in (3, 5))
    assert (second[:3], len(set(second))) == (first, 5)


def test_a_failure_is_tried_again(path):
    with pytest.warns(UserWarning, match="1 of 3 points failed"):
        sweep(Recorded({1: OSError}), {"k": range(3)}, checkpoint=path)
    assert not sweep(function := Recorded(), {"k": range(3)}, checkpoint=path).failures
    assert function.calls == [{"k": 1}]


def solved(tol, t=5):
    return MM1(arrival_rate=1, service_rate=2).solve(t, tol=tol)


def test_solutions_and_missed_tolerances_come_back(path):
    with pytest.warns(AccuracyWarning, match="1 of 2 points") as caught:
        first, second = (sweep(solved, {"tol": [1e-6, 1e-18]}, checkpoint=path) for _ in range(2))
    assert (len(caught), second.warnings) == (2, first.warnings)
    np.testing.assert_array_equal(second.values[0].p, first.values[0].p)


def scaled_by(factor):
    def scaled(tol):
        return factor * tol

    return scaled


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (solved, dict),
        (partial(solved, t=1), partial(solved, t=2)),
        (lambda tol: tol, lambda tol: -tol),
        (scaled_by(1), scaled_by(2)),
    ],
)
def test_the_file_of_another_function_is_refused_and_left_alone(path, first, second):
    sweep(first, {"tol": [1e-6]}, checkpoint=path)
    data = path.read_bytes()
    with pytest.raises(ValueError, match="name another file"):
        sweep(second, {"tol": [1e-6]}, checkpoint=path)
    assert path.read_bytes() == data


@pytest.mark.parametrize(
    ("old", "new"), [("RATE = 1", "RATE = 2"), ("k + 1", "k + 2"), ("RATE * k", "RATE - k")]
)
def test_a_change_in_what_the_function_reads_is_reported(path, old, new):
    source = "RATE = 1\ndef inner(k): return RATE * k\ndef outer(k): return inner(k + 1)"
    exec(source, before := {})
    exec(source.replace(old, new), after := {})
    sweep(before["outer"], {"k": range(2)}, checkpoint=path)
    with pytest.warns(UserWarning, match="2 points in .* before a change in outer"):
        sweep(after["outer"], {"k": range(3)}, checkpoint=path)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"rate,mean\n1,2\n", "not the file of a sweep"),
        (b"\x80\x04\xff", "not the file of a sweep"),
        (b'{"format": "transient sweep", "version": 2}', "upgrade"),
    ],
)
def test_a_strange_file_is_refused_and_left_alone(path, data, message):
    path.write_bytes(data)
    with pytest.raises(ValueError, match=message):
        sweep(dict, {"k": [1]}, checkpoint=path)
    assert path.read_bytes() == data


def test_what_cannot_be_kept_is_refused_before_the_work(path):
    function = Recorded()
    for checkpoint, value, error, message in [
        (True, 1, TypeError, "path of a file"),
        (path / "deeper", 1, OSError, "folder does not exist"),
        (path.parent, 1, OSError, "is a folder"),
        (os.devnull, 1, ValueError, "device"),
        (path, threading.Lock(), TypeError, "must be picklable"),
    ]:
        with pytest.raises(error, match=message):
            sweep(function, {"k": [0, value]}, checkpoint=checkpoint)
    assert not function.calls
    assert not path.exists()


def test_a_value_that_cannot_be_kept_is_still_returned(path):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = sweep(lambda k: threading.Lock(), {"k": range(3)}, checkpoint=path)
    assert None not in result.values
    assert ["cannot keep a lock" in str(one.message) for one in caught] == [True]
