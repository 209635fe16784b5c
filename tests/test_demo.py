import os
import runpy
import subprocess
import sys
from pathlib import Path

import matplotlib.image
import numpy as np
import pytest

from transient import StartupQueue

DEMO = Path(__file__).parents[1] / "examples" / "demo.py"
WITHOUT_EXTRAS = (
    "import runpy, sys; sys.modules.update(pandas=None, distributed=None); "
    "runpy.run_path(sys.argv[1], run_name='__main__')"
)


def test_the_demo_needs_no_display_and_no_extras(tmp_path):
    headless = {key: value for key, value in os.environ.items() if "DISPLAY" not in key}
    printed = subprocess.check_output(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", WITHOUT_EXTRAS, DEMO],
        cwd=tmp_path,
        env=headless | {"MPLBACKEND": "TkAgg"},
        text=True,
        timeout=300,
    )
    demo = runpy.run_path(str(DEMO))
    for queue, table in zip(demo["QUEUES"].values(), printed.split("\n\n")[:-1], strict=True):
        rows = np.loadtxt(table.splitlines()[2:-2])
        ode = queue.solve(demo["TIMES"], method="ode")
        assert rows[:, :5] == pytest.approx(np.column_stack([ode.t, ode.p[:, :3], ode.mean]), abs=2e-8)
        assert 0 < rows[:, 5].max() < 1e-9
    assert matplotlib.image.imread(tmp_path / "demo.png")[..., :3].std() > 0.05


def test_the_demo_fails_on_a_wrong_transform(tmp_path, monkeypatch, capsys):
    right = StartupQueue._transform
    monkeypatch.setattr(
        StartupQueue, "_transform", lambda queue, s, *rest: right(queue, 1.01 * s, *rest) * 1.01
    )
    monkeypatch.chdir(tmp_path)
    assert runpy.run_path(str(DEMO))["main"]() == 1
    assert "FAILED" in capsys.readouterr().out
