"""The common interface: shapes, starts, refusals, honesty and the check."""

import dataclasses
import inspect
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.stats

import inversion
import transient
from inversion import AccuracyWarning
from transient import InterruptedArrivalQueue, StartupQueue, laws
from transient.laws import Deterministic, Erlang, Exponential

RATES = {"arrival_rate": 1.2, "service_rate": 1.5, "off_rate": 0.7, "on_rate": 0.4}
QUEUE = InterruptedArrivalQueue(**RATES, batch={1: 0.5, 3: 0.5})
THRESHOLD = StartupQueue(arrival_rate=0.3, service=Exponential(1), threshold=100, startup_rate=2)


@pytest.mark.parametrize("method", ["auto", "euler", "talbot", "ode"])
def test_times_in_any_order(method):
    solution = QUEUE.solve([5, 0, 2, 5, 0.1], 2, n_max=6, method=method)
    assert solution.t.tolist() == [5, 0, 2, 5, 0.1]
    assert solution.method == method or method == "auto"
    assert solution.p[1].tolist() == [0, 0, 1, 0, 0, 0, 0]
    for row, t in enumerate(solution.t):
        one = QUEUE.solve(t, 2, n_max=6)
        assert (one.joint.shape, np.shape(one.mean), np.shape(one.converged)) == ((7, 2), (), ())
        np.testing.assert_allclose(one.joint, solution.joint[row], atol=1e-9)
        assert (one.tail, one.mean) == pytest.approx((solution.tail[row], solution.mean[row]), abs=1e-8)
    assert QUEUE.solve([], method=method).joint.shape[::2] == (0, 2)


@pytest.mark.parametrize("queue", [QUEUE, THRESHOLD, dataclasses.replace(QUEUE, arrival_rate=6)])
def test_default_levels_leave_a_small_tail_and_no_more(queue):
    solution = queue.solve([1, 400])
    assert solution.tail.max() < 1e-9 < solution.tail.max() + solution.p[:, -12:].sum(axis=1).max()
    assert solution.p.min() >= 0
    np.testing.assert_allclose(queue.solve([1, 400], n_max=0).mean, solution.mean, rtol=1e-12)


def test_a_solution_can_start_another():
    np.testing.assert_allclose(
        QUEUE.solve(2, QUEUE.solve(3, 4).joint, n_max=9).joint, QUEUE.solve(5, 4, n_max=9).joint, atol=2e-9
    )


def test_many_times_and_levels_go_in_batches():
    t = np.linspace(0, 900, 1500)
    solution = QUEUE.solve(t, 700, n_max=900)
    expected = QUEUE.solve(t[::499], 700, n_max=900, method="ode")
    np.testing.assert_allclose(solution.joint[::499], expected.joint, rtol=0, atol=1e-9)


def test_a_tight_tolerance_is_met_or_flagged():
    exact = QUEUE.solve(7, n_max=1, digits=16).joint.astype(float)
    assert abs(QUEUE.solve(7, n_max=1, tol=1e-13).joint - exact).max() < 1e-13
    with pytest.warns(AccuracyWarning, match="larger tol") as caught:
        assert not QUEUE.solve(7, tol=1e-18).converged
    assert [warning.filename for warning in caught] == [__file__]


def test_talbot_follows_a_slow_oscillation_on_the_safe_contour():
    t = np.linspace(1, 3000, 20)
    contour, ode = (THRESHOLD.solve(t, n_max=5, method=method) for method in ("talbot", "ode"))
    assert abs(contour.joint - ode.joint).max() < 1e-9


def test_talbot_is_flagged_where_its_contour_misses_poles():
    stiff, t = dataclasses.replace(THRESHOLD, startup_rate=1e5), np.linspace(1, 3000, 20)
    with pytest.warns(AccuracyWarning, match="Talbot") as caught:
        contour = stiff.solve(t, n_max=5, method="talbot")
    wrong = abs(contour.joint - stiff.solve(t, n_max=5, method="ode").joint).max(axis=(1, 2))
    assert len(caught) == 1
    assert wrong.max() > 1e-4
    assert (wrong <= contour.error + 1e-11).all()


def test_noise_in_a_transform_is_flagged():
    class Noisy(InterruptedArrivalQueue):
        def _transform(self, s, start, n_max):
            return super()._transform(s, start, n_max) * (
                1 + 1e-7 * np.random.default_rng(0).normal(size=len(s))
            )

    with pytest.warns(AccuracyWarning):
        assert not Noisy(**RATES).solve([1, 1000], n_max=3).converged.any()


@pytest.mark.parametrize("service", [Erlang(2, 1), Deterministic(1)])
def test_check_passes_and_names_its_reference(service):
    check = StartupQueue(arrival_rate=0.7, service=service, threshold=2).check([0, 1, 8], 1)
    assert check.passed
    assert check.reference == "ode"


def test_check_fails_on_a_wrong_transform():
    class Wrong(InterruptedArrivalQueue):
        def _transform(self, s, start, n_max):
            return InterruptedArrivalQueue(**RATES | {"on_rate": 0.400001})._transform(s, start, n_max)

    check = Wrong(**RATES).check([1, 10])
    assert not check.passed
    assert 1e-8 < check.max_difference < 1e-5
    assert "FAILED" in repr(check)


def test_the_escaped_probability_is_measured():
    overloaded = dataclasses.replace(QUEUE, arrival_rate=6)
    solution = overloaded.solve([1, 60], method="ode", tol=1e-3)
    assert 0 < solution.escaped[1] <= solution.error[1] <= 1e-3
    assert overloaded.check([1, 60]).escaped < 1e-11


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("arrival_rate", -1),
        ("service_rate", 0),
        ("off_rate", float("nan")),
        ("on_rate", "fast"),
        ("on_rate", float("inf")),
        ("batch", 0),
        ("batch", 2.5),
        ("batch", [1, 2]),
        ("batch", 10**6),
        ("batch", {1: 0.5, 2: 0.4}),
        ("batch", {1: 1.5, 2: -0.5}),
        ("batch", {-1: 1}),
        ("batch", {0: 1}),
        ("batch", scipy.stats.poisson),
        ("batch", scipy.stats.expon()),
        ("batch", scipy.stats.randint(-1, 3)),
    ],
)
def test_bad_parameters_are_named(name, value):
    with pytest.raises((ValueError, TypeError), match=name):
        InterruptedArrivalQueue(**RATES | {name: value})


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("t", -1),
        ("t", [1, float("nan")]),
        ("t", "1"),
        ("t", [[1, 2]]),
        ("t", 1j),
        ("initial", -1),
        ("initial", 1.5),
        ("initial", None),
        ("initial", [0.5, 0.4]),
        ("initial", [[0.5, 0.25, 0.25]]),
        ("initial", 10**9),
        ("phase", "busy"),
        ("n_max", -1),
        ("method", "fast"),
        ("tol", 0),
        ("digits", 0),
    ],
)
def test_bad_arguments_are_named(name, value):
    with pytest.raises((ValueError, TypeError), match=rf"\b{name}\b"):
        QUEUE.solve(**{"t": 1} | {name: value})


def test_check_never_compares_the_ode_with_itself():
    with pytest.raises(ValueError, match="method"):
        QUEUE.check(1, method="ode")


def test_requests_too_large_are_refused():
    with pytest.raises(ValueError, match=r"limit of 100,000,000 .* lower n_max"):
        QUEUE.solve(np.arange(10**4), n_max=10**5)
    with pytest.raises(ValueError, match=r"limit of 1,000,000.* lower n_max"):
        dataclasses.replace(QUEUE, arrival_rate=6).solve(1e9)


def test_models_are_immutable_and_picklable():
    for queue in (QUEUE, THRESHOLD, InterruptedArrivalQueue(**RATES, batch=scipy.stats.geom(0.5))):
        solution = pickle.loads(pickle.dumps(queue.solve(3)))
        assert solution.mean == queue.solve(3).mean
        assert {pickle.loads(pickle.dumps(queue))} == {queue}
        with pytest.raises(dataclasses.FrozenInstanceError):
            queue.arrival_rate = 1
    with pytest.raises(TypeError):
        InterruptedArrivalQueue(1, 1, 1, 1)


def test_threads_give_the_same_numbers():
    def solve(job):
        method, initial = job
        return QUEUE.solve(np.geomspace(0.1, 300, 20), initial, method=method).joint

    jobs = [(method, initial) for method in ("auto", "ode") for initial in range(6)]
    with ThreadPoolExecutor(4) as pool:
        for threaded, job in zip(pool.map(solve, jobs), jobs, strict=True):
            np.testing.assert_array_equal(threaded, solve(job))


def test_strict_numpy_error_modes_do_no_harm():
    with np.errstate(all="raise"):
        solution = QUEUE.solve([1e-3, 50], 300)
        assert solution.mean[0] == pytest.approx(300, abs=0.01)
        assert QUEUE.steady_state(5000).p[-1] < 1e-300


def test_importing_and_solving_leave_heavy_packages_alone():
    script = (
        "import sys, transient;"
        "transient.InterruptedArrivalQueue(arrival_rate=1, service_rate=1, off_rate=1, on_rate=1).solve(50).mean;"
        "print(*{'scipy', 'mpmath', 'matplotlib', 'pandas', 'tqdm', 'figures'} & set(sys.modules))"
    )
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout.strip() == b""
    )


def public_callables():
    for module in (inversion, transient, laws):
        for name in module.__all__:
            thing = getattr(module, name)
            if inspect.isfunction(thing) or (inspect.isclass(thing) and "Parameters" in thing.__doc__):
                yield thing
            if inspect.isclass(thing) and not issubclass(thing, Exception):
                yield from (f for key, f in inspect.getmembers(thing, inspect.isfunction) if key[0] != "_")


def test_every_argument_is_documented():
    missing = {
        (function.__qualname__, name)
        for function in public_callables()
        for name in inspect.signature(function).parameters
        if name != "self"
        and name not in (inspect.getdoc(function) or "").replace(",", " ").replace("`", " ").split()
    }
    assert not missing


@pytest.mark.parametrize("arrival_rate", [0.8, 1.8])
def test_the_variance_keeps_its_digits_under_a_huge_backlog(arrival_rate):
    queue = InterruptedArrivalQueue(arrival_rate=arrival_rate, service_rate=1, off_rate=0, on_rate=1)
    t = np.array([0, 0.5, 20])
    np.testing.assert_allclose(queue.solve(t, 20_000, n_max=0).variance, (arrival_rate + 1) * t, rtol=1e-9)


def test_a_whole_solution_is_no_start():
    with pytest.raises(TypeError, match=r"joint\[-1\]"):
        QUEUE.solve(1, initial=QUEUE.solve([1, 2]))


def test_a_start_by_labels_is_never_read_by_position():
    import pandas

    shares = pandas.Series([3, 3, 3, 5]).value_counts(normalize=True)
    with pytest.raises(ValueError, match="to_dict"):
        QUEUE.solve(0, shares)
    assert QUEUE.solve(0, shares.to_dict()).mean == 3.5
    assert QUEUE.solve(0, pandas.Series([0.25, 0.75])).mean == 0.75


def test_what_is_no_sequence_is_named():
    with pytest.raises(TypeError, match=r"list\(t\)"):
        QUEUE.solve(t for t in (1, 2))
    with pytest.raises(TypeError, match="array or mapping"):
        QUEUE.solve(1, scipy.stats.poisson(2))


def test_a_backlog_counts_once_towards_the_limit_on_levels():
    queue = InterruptedArrivalQueue(arrival_rate=2, service_rate=1, off_rate=0, on_rate=1)
    solution = queue.solve(1e-3, 510_000)
    assert solution.p[510_000] == pytest.approx(scipy.stats.skellam.pmf(0, 2e-3, 1e-3), abs=1e-9)
