"""The same calls here and in the first release, which is taken from git. Each runs in a fresh interpreter."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks._measure import milliseconds, print_table, ratio

RELEASE = "0c4eb42"
ROOT = Path(__file__).parents[1]

_TURNS = 3
_TIMED = """
import sys, time
import numpy as np
{setup}
taken = []
while len(taken) < {runs} and sum(taken) < 1:
    for name, module in list(sys.modules.items()):  # no law is kept between runs
        if name.startswith("transient.") and "_fit_named" in vars(module):
            module._fit_named.cache_clear()
    began = time.process_time()
    {work}
    taken.append(time.process_time() - began)
print(min(taken))
"""
_SETUP = "from scipy import stats; from transient import MM1, StartupQueue, laws"
_QUEUE = "StartupQueue(arrival_rate=0.8, service=law, threshold=3, startup_rate=2)"
_SOLVE = f"{_QUEUE}.solve(np.linspace(1, 200, 200), n_max=99)"
_PATH = "queue.simulate(np.linspace(0, 25_000, 200), rng=1)"

# The setup, the work, and the most runs in one interpreter.
WORKS = {
    "lognormal service": (f"{_SETUP}; law = stats.lognorm(0.8, scale=np.exp(-0.32))", _SOLVE, 20),
    "Pareto service": (f"{_SETUP}; law = stats.pareto(2.5, scale=0.6)", _SOLVE, 20),
    "deterministic service": (f"{_SETUP}; law = laws.Deterministic(1)", _SOLVE, 20),
    "one path of M/M/1, 45,000 events": (
        f"{_SETUP}; queue = MM1(arrival_rate=0.9, service_rate=1)",
        _PATH,
        20,
    ),
    "the same with Erlang-4 service": (
        f"{_SETUP}; queue = StartupQueue(arrival_rate=0.9, service=laws.Erlang(4, mean=1))",
        _PATH,
        20,
    ),
    "`invert` of 1/(s+1)² at 200 times": (
        "from inversion import invert",
        "invert(lambda s: 1 / (s + 1) ** 2, np.linspace(0.1, 10, 200))",
        500,
    ),
    "`import transient`": ("", "import transient", 1),
    "importing two of the systems": ("", "from transient import InterruptedArrivalQueue, StartupQueue", 1),
}


def _rows(release: str, cache: str) -> Iterator[list[str]]:
    """Bytecode is cached, as it is after an install."""
    environment = os.environ | {
        "PYTHONPYCACHEPREFIX": cache,
        "PYTHONDONTWRITEBYTECODE": "",
        "PYTHONPATH": ".",
    }
    for name, (setup, work, runs) in WORKS.items():
        command = [sys.executable, "-c", _TIMED.format(setup=setup, work=work, runs=runs)]
        turns = [
            [float(subprocess.check_output(command, cwd=tree, env=environment)) for tree in (ROOT, release)]
            for _ in range(_TURNS if runs > 1 else 3 * _TURNS)
        ]
        now, then = map(min, zip(*turns, strict=True))
        yield [name, milliseconds(now), milliseconds(then), ratio(then / now)]


def main() -> None:
    try:
        archive = subprocess.check_output(["git", "archive", RELEASE, "transient", "inversion"], cwd=ROOT)
    except (OSError, subprocess.CalledProcessError):
        print(f"\nThe comparison with {RELEASE} is left out, as it needs a clone with that commit.")
        return
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        print_table(
            "Beside the first release", ("work", "now", RELEASE, "speed-up"), _rows(folder, f"{folder}/cache")
        )
