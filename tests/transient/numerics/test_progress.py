import io
import math
import sys

import pytest

from transient import MM1, sweep
from transient.numerics import progress

QUEUE = MM1(arrival_rate=1, service_rate=2)
WORK = {
    "inverting": lambda: QUEUE.solve(1),
    "forward equations": lambda: QUEUE.solve(1, method="ode"),
    "simulating": lambda: QUEUE.simulate(1, rng=0),
    "sweeping": lambda: sweep(dict, {"a": range(3)}),
}


@pytest.mark.parametrize("label", WORK)
@pytest.mark.parametrize(("terminal", "long"), [(True, True), (True, False), (False, True)])
def test_only_long_work_on_a_terminal_shows_progress(label, terminal, long, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(progress, "_PATIENCE", 0 if long else math.inf)
    WORK[label]()
    assert label in screen.getvalue() if terminal and long else not screen.getvalue()
