"""The figures, and the command that draws them."""

import ast
import csv
import json
import os
import re
import shutil
import subprocess
import sys
import warnings
from importlib import import_module
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import figures
import transient
from figures import loss_young
from figures._cli import main, names

DOCS = Path(__file__).parents[2] / "docs"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("name", names())
def test_each_figure_passes_its_checks_and_fits_its_page(name):
    figure, checks = import_module(f"figures.{name.replace('-', '_')}").draw()
    plt.close(figure)
    assert checks
    for what, check in checks.items():
        assert check.passed if isinstance(check, transient.Check) else np.abs(check[0]).max() <= check[1], (
            what
        )
    figure.draw_without_rendering()
    for ax in figure.axes:
        assert all(figure.bbox.padded(1).contains(*corner) for corner in ax.get_tightbbox().corners())
        assert ax.get_legend() is None or not ax.get_legend().get_window_extent().overlaps(ax.bbox)


@pytest.mark.parametrize(
    "path", sorted(Path(figures.__file__).parent.glob("[!_]*.py")), ids=lambda path: path.stem
)
def test_each_figure_is_an_example_to_copy_and_in_the_gallery(path):
    source = path.read_text(encoding="utf-8")
    imported = {node.module for node in ast.walk(ast.parse(source)) if isinstance(node, ast.ImportFrom)}
    assert not any(module.startswith("figures") for module in imported)
    assert not re.search(r"\._[a-z]|import _", source)
    image = f"images/{path.stem.replace('_', '-')}.png"
    assert image in (DOCS / "gallery.md").read_text(encoding="utf-8")
    assert (DOCS / image).stat().st_size < 60_000


def test_two_runs_give_the_same_bytes_beside_a_users_own_files(tmp_path):
    (tmp_path / "figures.py").write_text("raise SystemExit('mine')")
    (tmp_path / "matplotlibrc").write_text("backend: TkAgg\nfont.size: 30\nsavefig.bbox: tight\n")
    command = shutil.which("transient-figures", path=Path(sys.executable).parent)
    headless = {
        key: value for key, value in os.environ.items() if "DISPLAY" not in key and key != "PYTHONPATH"
    }
    subprocess.run(
        [command, "--out", "a/b", "startup-busy"], cwd=tmp_path, env=headless, check=True, timeout=120
    )
    assert main(["startup-busy", "--out", str(tmp_path / "c")]) == 0
    assert contents(tmp_path / "a" / "b") == contents(tmp_path / "c")
    assert sorted(contents(tmp_path / "c")) == [
        f"startup-busy.{kind}" for kind in ("csv", "json", "pdf", "png")
    ]


def test_the_files_hold_the_numbers_drawn_and_a_record(tmp_path):
    assert main(["--out", str(tmp_path), "interrupted-levels"]) == 0
    queue = import_module("figures.interrupted_levels").QUEUE
    rows = list(csv.DictReader((tmp_path / "interrupted-levels.csv").read_text().splitlines()))
    assert float(rows[50]["time t"]) == 5
    assert float(rows[50]["b: q_2(t)"]) == pytest.approx(queue.solve(5).joint[2, 1], abs=2e-9)
    assert float(rows[50]["a: steady state of p_1(t)"]) == queue.steady_state().joint[1, 0]
    record = json.loads((tmp_path / "interrupted-levels.json").read_text(encoding="utf-8"))
    assert (record["version"], record["parameters"]["queue"]) == (transient.__version__, repr(queue))
    assert 0 < record["max_difference"] < 1e-9
    pdf = (tmp_path / "interrupted-levels.pdf").read_bytes()
    assert b"max_difference" in pdf
    assert b"/Type3" not in pdf


def wrong_answer(true, system):
    return true(system)._replace(poisson=0.5)


def no_answer(true, system):
    return true(system)._replace(renewal=np.nan)


def unconverged_answer(true, system):
    warnings.warn("missed the tolerance", transient.AccuracyWarning, stacklevel=1)
    return true(system)


@pytest.mark.parametrize("fault", [wrong_answer, no_answer, unconverged_answer])
def test_a_fault_fails_the_command_and_changes_no_file(tmp_path, monkeypatch, capsys, fault):
    true = loss_young.MergedLossSystem.loss_probabilities
    monkeypatch.setattr(loss_young.MergedLossSystem, "loss_probabilities", lambda system: fault(true, system))
    (tmp_path / "loss-young.csv").write_text("old")
    assert main(["--out", str(tmp_path), "loss-young"]) == 4
    assert "loss-young: " in capsys.readouterr().err
    assert contents(tmp_path) == {"loss-young.csv": b"old"}


def test_list_names_every_figure(capsys):
    assert main(["--list"]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == names()


@pytest.mark.parametrize("arguments", [[], ["--out", "new", "nothing"], ["--out", "file"], ["--outt", "new"]])
def test_bad_input_gets_one_line_and_status_2(tmp_path, monkeypatch, capsys, arguments):
    monkeypatch.chdir(tmp_path)
    Path("file").touch()
    with pytest.raises(SystemExit, match="2"):
        main(arguments)
    assert capsys.readouterr().err.count("\n") == 1
    assert os.listdir() == ["file"]
