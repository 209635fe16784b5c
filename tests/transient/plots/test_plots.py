"""What the plots show, and that they are fit to print."""

import dataclasses
import io
import pickle

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.stats

from tests.transient.results.test_solution import QUEUE, precise_solution
from transient import Curve, InterruptedArrivalQueue
from transient.plots import legend, panels

OVERLOADED = InterruptedArrivalQueue(arrival_rate=3, service_rate=1, off_rate=0.3, on_rate=0.6)
T = np.linspace(0, 20, 41)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def lines(ax, label):
    return [line for line in ax.lines if line.get_label() == label]


def names(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def saved(ax, kind):
    file = io.BytesIO()
    ax.figure.savefig(file, format=kind)
    return file.getvalue()


def test_curves_run_in_time_order_beside_their_steady_state():
    solution = QUEUE.solve([5, 0, 2, 5])
    ax = solution.plot(levels=[0, 2])
    np.testing.assert_array_equal(
        lines(ax, "$p_{2}(t)$")[0].get_xydata().T, [[0, 2, 5], solution.p[[1, 2, 0], 2]]
    )
    assert lines(ax, "_steady state")[0].get_ydata()[0] == pytest.approx(1 - QUEUE.load)
    assert not lines(solution.plot(steady=False), "_steady state")


def test_a_phase_follows_the_closed_form_and_a_tail_is_owned_up_to():
    ax = QUEUE.solve(T).plot(phases="on")
    np.testing.assert_allclose(lines(ax, "on")[0].get_ydata(), (2 + np.exp(-0.9 * T)) / 3, atol=1e-8)
    assert names(ax) == ["on", "steady state"]
    assert any("phase unknown" in name for name in names(QUEUE.solve(T, n_max=1).plot(phases="on")))


@pytest.mark.parametrize(("queue", "initial"), [(QUEUE, 200), (OVERLOADED, 0)])
def test_default_levels_are_where_the_probability_is(queue, initial):
    ax = queue.solve(5 * T, initial).plot()
    peaks = [max(line.get_ydata()) for line in ax.lines if line.get_label().startswith("$p")]
    assert len(peaks) >= 4
    assert min(peaks) > 0.01


@pytest.mark.parametrize(
    ("t", "scale"),
    [
        (T, "linear"),
        (np.linspace(0.01, 20, 200), "linear"),
        (np.geomspace(0.1, 100, 9), "log"),
        ([0, 0.1, 1, 10, 100], "symlog"),
    ],
)
def test_the_time_axis_follows_the_spacing(t, scale):
    assert QUEUE.solve(t, n_max=3).plot().get_xscale() == scale


def test_one_time_gives_the_distribution():
    solution = QUEUE.solve(3.0)
    ax = solution.plot()
    assert ax.get_xlabel() == "level $n$"
    np.testing.assert_array_equal(lines(ax, "$t$ = 3")[0].get_ydata()[1:7:2], solution.p[:3])


@pytest.mark.parametrize("method", ["plot", "plot_mean", "plot_heatmap"])
def test_misses_are_crossed_out_even_without_a_value(method):
    solution = QUEUE.solve(T)
    solution.joint[4] = np.nan
    missed = dataclasses.replace(solution, error=np.where((T == 2) | (T == 7), np.inf, 0))
    ax = getattr(missed, method)()
    assert {x for line in lines(ax, "not converged") for x in line.get_xdata()} == {2, 7}
    assert names(ax).count("not converged") == 1


def test_the_band_holds_the_quantiles_and_hatches_what_the_tail_hides():
    arrivals_only = InterruptedArrivalQueue(arrival_rate=1, service_rate=1e-9, off_rate=0, on_rate=1)
    ax = arrivals_only.solve(20.0).plot_mean(band=(0.1, 0.9))
    (band,) = ax.collections
    assert set(band.get_paths()[0].vertices[:, 1]) == set(scipy.stats.poisson(20).ppf([0.1, 0.9]))
    ax = arrivals_only.solve(T, n_max=15).plot_mean()
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == 15
    assert "quantile unknown, above 15" in names(ax)


def test_the_heat_map_holds_the_probabilities():
    solution = QUEUE.solve(T, n_max=4)
    ax = solution.plot_heatmap(phase="off")
    cells = ax.collections[0].get_array()
    np.testing.assert_array_equal(cells.data.reshape(5, -1), solution.joint[:, :, 1].T)
    assert "above level 4" in names(ax)[0]


def test_residuals_show_where_a_check_fails():
    check = QUEUE.check(T)
    assert not lines(check.plot(), "failed")
    check.expected[6, 1, 0] += 1e-4
    np.testing.assert_allclose(lines(check.plot(), "failed")[0].get_xydata(), [[3, 1e-4]], rtol=1e-4)


def test_a_logarithmic_curve_leaves_out_noise():
    ax = Curve(T, np.exp(-T), np.full(41, 1e-6), np.full(41, True), "distance", _log=True).plot()
    assert ax.get_yscale() == "log"
    np.testing.assert_array_equal(np.isnan(ax.lines[0].get_ydata()), np.log(1e6) < T)


def test_a_distribution_function_runs_along_its_longer_axis():
    value = np.outer([1, 0.5], T / 20)
    ax = Curve(np.array([1, 2]), value, 0 * value, value < 2, "cdf", T).plot()
    np.testing.assert_array_equal(lines(ax, "$t$ = 2")[0].get_ydata(), T / 40)
    ax = Curve(T, value.T, 0 * value.T, value.T < 2, "cdf", np.array([1, 2])).plot()
    np.testing.assert_array_equal(lines(ax, "$x$ = 2")[0].get_ydata(), T / 40)


@pytest.mark.parametrize("method", ["plot", "plot_mean", "plot_heatmap"])
@pytest.mark.parametrize(
    "make", [precise_solution, lambda: QUEUE.solve(0), lambda: OVERLOADED.solve([90, 99], n_max=0)]
)
def test_odd_solutions_can_be_drawn(make, method):
    assert saved(getattr(make(), method)(), "pdf").startswith(b"%PDF")


def test_a_plain_savefig_is_fit_to_print_and_leaves_the_settings_alone():
    plt.figure()  # settles the backend, which is a setting too
    before = dict(matplotlib.rcParams)
    first, second = (saved(QUEUE.solve(T).plot(), "pdf") for _ in range(2))
    assert first == second
    assert b"/FontFile2" in first
    assert b"/Type3" not in first
    assert b"/MediaBox [ 0 0 244.8 " in first
    assert dict(matplotlib.rcParams) == before


def test_the_legend_clears_the_axes_and_the_title_within_the_page():
    ax = QUEUE.solve(T).plot(levels=range(5), phases=QUEUE.phases)
    title = ax.set_title("Title")
    ax = pickle.loads(pickle.dumps(ax))
    ax.figure.draw_without_rendering()
    box, title = ax.get_legend().get_window_extent(), ax.title.get_window_extent()
    assert ax.bbox.y1 <= box.y0 < box.y1 <= title.y0 < title.y1 <= ax.figure.bbox.y1
    assert 0 <= box.x0 < box.x1 <= ax.figure.bbox.x1


def test_solutions_on_the_users_axes_differ_in_style():
    _, ax = plt.subplots()
    assert QUEUE.solve(T).plot(ax, levels=0, label="a") is ax
    OVERLOADED.solve(T).plot(ax, levels=0, label="b")
    a, b = (lines(ax, f"$p_{{0}}(t)$, {name}")[0] for name in "ab")
    assert a.get_color() != b.get_color()
    assert a.get_linestyle() != b.get_linestyle()


def test_panels_take_curves_of_ones_own():
    _, right = panels(1, 2)
    right.plot(T, T, label="mine")
    legend(right)
    assert names(right) == ["mine"]


@pytest.mark.parametrize(
    ("draw", "words"),
    [
        (lambda s: s.plot(levels=4), "n_max"),
        (lambda s: s.plot(levels=[-1]), "levels"),
        (lambda s: s.plot(levels=[]), "levels"),
        (lambda s: s.plot(phases="busy"), "phases"),
        (lambda s: s.plot([0, 1]), "ax must"),
        (lambda s: s.plot_mean(band=(5, 95)), "band"),
        (lambda s: s.plot_heatmap(phase="busy"), "phase"),
        (lambda s: QUEUE.solve([]).plot(), "no times"),
    ],
)
def test_bad_options_are_named_and_open_no_figure(draw, words):
    plt.close("all")
    with pytest.raises((ValueError, TypeError), match=words):
        draw(QUEUE.solve(T, n_max=3))
    assert not plt.get_fignums()
