"""Results as text, tables and files."""

import csv
import dataclasses
import os
import stat
import sys

import mpmath
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from transient import Curve, InterruptedArrivalQueue
from transient.files.writing import write_files
from transient.results.solution import Moments

QUEUE = InterruptedArrivalQueue(arrival_rate=0.9, service_rate=1, off_rate=0.3, on_rate=0.6)


def read(path):
    with open(path, newline="") as file:
        head, *rows = csv.reader(file)
    return head, rows


def precise_solution():
    """Thirds and sevenths to 40 digits, while mpmath's own precision stays at 15."""
    with mpmath.workdps(40):
        joint = np.array([[[1, 2], [3, 1]], [[2, 2], [1, 1]]], object) / mpmath.mpf(21)
        ones = np.array([mpmath.mpf(1)] * 2)
        moments = Moments(ones / 3, ones / 7, ones / 10**35, ones / 10**35)
        changes = {"joint": joint, "tail": 1 - joint.sum(axis=(1, 2)), "error": ones / 10**35}
    solution = QUEUE.solve([1, 2], n_max=1)
    return dataclasses.replace(solution, tol=mpmath.mpf("1e-30"), _find_moments=lambda: moments, **changes)


@settings(max_examples=15, deadline=None)
@given(st.lists(st.just(0) | st.floats(1e-15, 50), max_size=5), st.integers(0, 4))
def test_csv_reads_back_to_the_last_bit(tmp_path_factory, t, n_max):
    solution, path = QUEUE.solve(t, n_max=n_max), tmp_path_factory.mktemp("csv") / "out.csv"
    solution.to_csv(path)
    head, rows = read(path)
    assert head == ["t", *(f"p_{n}" for n in range(n_max + 1)), "tail", "mean", "error"]
    expected = np.column_stack([solution.t, solution.p, solution.tail, solution.mean, solution.error])
    np.testing.assert_array_equal(np.array(rows, float).reshape(expected.shape), expected)


@pytest.mark.parametrize("t", [2.5, [3, 0, 3]])
def test_the_data_frame_is_the_csv(tmp_path, t):
    solution = QUEUE.solve(t)
    solution.to_csv(str(tmp_path / "out.csv"))
    expected = pd.read_csv(tmp_path / "out.csv", dtype=str).map(float)
    pd.testing.assert_frame_equal(solution.to_pandas(), expected, check_exact=True)


def test_tables_keep_the_digits_of_mpmath(tmp_path):
    solution = precise_solution()
    solution.to_csv(tmp_path / "out.csv")
    row = dict(zip(read(tmp_path / "out.csv")[0], read(tmp_path / "out.csv")[1][0], strict=True))
    assert row["p_0"].startswith("0." + "142857" * 6)
    assert row["mean"].startswith("0." + "3" * 38)
    assert solution.to_pandas()["p_1"][0] == solution.p[0, 1] != float(solution.p[0, 1])
    assert "converged, error up to 1.0e-35" in repr(solution)
    assert "0.142857" in solution._repr_html_()
    assert mpmath.mp.dps == 15


def test_without_pandas_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        QUEUE.solve(1).to_pandas()


def test_reprs_are_short_compute_nothing_and_own_up():
    solution = dataclasses.replace(QUEUE.solve(np.linspace(0, 9, 500)), _find_moments=None)
    assert "500 times from 0 to 9" in repr(solution)
    assert "NOT" not in repr(solution) + solution._repr_html_()
    assert len(solution._repr_html_()) < 3000
    missed = dataclasses.replace(solution, error=np.where(solution.t == 9, np.nan, 0))
    assert "NOT CONVERGED at 1 of 500 times" in repr(missed)
    assert "<td>NO</td>" in missed._repr_html_()
    assert "t = 2," in QUEUE.solve(2)._repr_html_()
    assert "no times" in QUEUE.solve([])._repr_html_()


def test_a_distribution_function_has_a_row_per_value():
    value = np.arange(6).reshape(2, 3) / 10
    curve = Curve(np.array([1.0, 2.0]), value, value / 1e9, value < 0.45, "a cdf", np.array([5.0, 6, 7]))
    assert curve.to_pandas().iloc[4].tolist() == [2, 6, 0.4, 0.4 / 1e9, True]
    assert "NOT CONVERGED at 1 of 6 points" in repr(curve)
    assert "value 0.25" in repr(Curve(1.0, 0.25, 0.0, True, "a cdf"))


def test_the_steady_table_splits_the_levels_by_phase():
    table = QUEUE.steady_state().to_pandas()
    np.testing.assert_allclose(table[["p", "p_on", "p_off"]].sum(), [1, 2 / 3, 1 / 3])


def test_a_failed_writer_changes_no_file(tmp_path):
    def fail(file):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    (tmp_path / "a").write_text("old")
    with pytest.raises(OSError, match=r"No space.*b'"):
        write_files({tmp_path / "a": lambda file: file.write(b"new"), tmp_path / "b": fail})
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "old"}


def test_a_failed_move_is_undone(tmp_path):
    def take_the_name(file):
        (tmp_path / "c").mkdir()

    (tmp_path / "a").write_text("old")
    new = dict.fromkeys([tmp_path / "a", tmp_path / "b"], lambda file: file.write(b"new"))
    with pytest.raises(OSError, match="c'"):
        write_files(new | {tmp_path / "c": take_the_name})
    assert sorted(os.listdir(tmp_path)) == ["a", "c"]
    assert (tmp_path / "a").read_text() == "old"


def test_links_and_permissions_survive(tmp_path):
    (tmp_path / "real.csv").touch(0o640)
    (tmp_path / "link.csv").symlink_to("real.csv")
    QUEUE.solve(1).to_csv(tmp_path / "link.csv")
    assert (tmp_path / "link.csv").is_symlink()
    assert (tmp_path / "real.csv").read_text().startswith("t,p_0")
    assert stat.S_IMODE((tmp_path / "real.csv").stat().st_mode) == 0o640


def test_bad_paths_are_named(tmp_path):
    solution = QUEUE.solve(1)
    with pytest.raises(FileNotFoundError, match="folder does not exist"):
        solution.to_csv(tmp_path / "missing" / "out.csv")
    with pytest.raises(IsADirectoryError):
        solution.to_csv(tmp_path)
    with pytest.raises(TypeError, match="path"):
        solution.to_csv(3)
