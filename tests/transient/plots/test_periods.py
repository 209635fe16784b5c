"""Stairs over periods, from made-up arrays."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

from tests.transient.plots.test_plots import lines, names, saved
from transient.plots.periods import plot_periods, plot_plan

EDGES = np.array([8, 9, 9.5, 12])


def test_each_period_is_a_stair_and_a_miss_is_crossed_out():
    series = {"blocked": [0.1, 0.3, 0.2], "_left": [np.nan, 0.5, 0.4]}
    ax = plot_periods(EDGES, series, "share", [True, False, True], None, "at $4")
    np.testing.assert_array_equal(
        ax.lines[0].get_xydata().T, [[8, 9, 9, 9.5, 9.5, 12], [0.1, 0.1, 0.3, 0.3, 0.2, 0.2]]
    )
    crosses = {tuple(point) for line in lines(ax, "not converged") for point in line.get_xydata()}
    assert crosses == {(8.5, 0.1), (10.75, 0.2), (8.5, 0), (10.75, 0.4)}
    assert names(ax) == [r"blocked, at \$4", r"_left, at \$4", "not converged"]
    assert (ax.get_xlim(), ax.get_ylabel()) == ((8, 12), "share")


def test_one_series_needs_no_legend_and_a_second_looks_different():
    ax = plot_periods(EDGES, {"mean": [np.nan, 1, 2]}, "mean", np.zeros(3, bool), None, None)
    assert (ax.get_legend(), ax.get_xlim()) == (None, (8, 12))
    assert plot_periods(EDGES, {"mean": [2, 3, 4]}, "mean", None, ax, "busy") is ax
    assert names(ax) == ["mean", "mean, busy"]
    assert ax.lines[0].get_color() != ax.lines[1].get_color()


@pytest.mark.parametrize("own", [False, True])
def test_a_plan_has_three_panels_on_one_time_axis(own):
    given = plt.subplots(3)[1] if own else None
    columns = [20, 55, 30], [3, 7, 4], [0.9, 0.82, np.nan]
    axes = plot_plan(EDGES, *columns, 0.8, given)
    for ax, values in zip(axes, columns, strict=True):
        np.testing.assert_array_equal(ax.lines[0].get_ydata()[::2], values)
        assert ax.get_xlim() == (8, 12)
        assert ax.get_shared_x_axes().joined(ax, axes[2])
    assert axes[0].get_ylim()[0] == axes[1].get_ylim()[0] == 0
    assert axes[2].get_ylim()[0] < lines(axes[2], "target, 80%")[0].get_ydata()[0] == 0.8
    assert axes is given if own else b"/FontFile2" in saved(axes[0], "pdf")


@pytest.mark.parametrize(
    ("draw", "words"),
    [
        (lambda: plot_periods([1], {"a": []}, "a", [], None, None), "edges"),
        (lambda: plot_periods(EDGES, {"a": [1, 2]}, "a", None, None, None), "a must hold one value"),
        (lambda: plot_periods(EDGES, {}, "a", None, None, None), "series is empty"),
        (lambda: plot_plan([0, 1], [1], [1, 2], [1], 0.8), "servers must"),
        (lambda: plot_plan([0, 1], [1], [1], [1], 0.8, axes=3), "axes must be three"),
    ],
)
def test_bad_arrays_are_named_and_open_no_figure(draw, words):
    with pytest.raises((TypeError, ValueError), match=words):
        draw()
    assert not plt.get_fignums()
