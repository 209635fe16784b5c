"""Run all benchmarks, or those named. With --write, put their tables in docs/performance.md too."""

import os
import platform
import re
import sys
import time
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

from benchmarks._measure import TABLES

NAMES = (
    "queues",
    "stages",
    "systems",
    "service_laws",
    "servers",
    "release",
    "tandem",
    "rules",
    "mm1_peers",
    "storm",
    "map_peer",
    "growth",
    "schedule",
    "days",
    "sweeps",
    "reading",
    "inversion_peers",
)
PAGE = Path(__file__).parents[1] / "docs" / "performance.md"


def rewrite(lines: list[str]) -> None:
    """Replace the table of the page that has this header."""
    table, text = rf"^{re.escape(lines[0])}\n(\|.*\n)*", PAGE.read_text(encoding="utf-8")
    text, count = re.subn(table, lambda _: "\n".join(lines) + "\n", text, flags=re.MULTILINE)
    if count == 1:
        PAGE.write_text(text, encoding="utf-8")
    else:
        print(f"\nNot written: {PAGE.name} has {count} tables with the header {lines[0]}")


if __name__ == "__main__":
    chosen = [name for name in sys.argv[1:] if name != "--write"] or NAMES
    if unknown := set(chosen) - set(NAMES):
        sys.exit(f"unknown benchmark {', '.join(sorted(unknown))}; choose from {', '.join(NAMES)}")
    # Both sides of each comparison get one BLAS thread, unless the caller says otherwise.
    threads = os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "mpmath"))
    kernels = "compiled" if import_module("transient.numerics.kernels").COMPILED else "NumPy"
    print(f"{platform.machine()}, {os.cpu_count()} cores, {threads} BLAS thread(s), ", end="")
    print(f"Python {platform.python_version()}, {libraries}, {kernels} kernels")
    for name in chosen:
        print(f"\n## {name}")
        began = time.perf_counter()
        try:
            import_module(f"benchmarks.{name}").main()
        except ModuleNotFoundError as error:
            if error.name not in ("birdepy", "line_solver", "nilt", "stormpy", "distributed"):
                raise
            print(f"\nThe rest of {name} is left out, as {error.name} is not installed.")
        print(f"\n{name} took {time.perf_counter() - began:.0f} s")
        while TABLES and "--write" in sys.argv:
            rewrite(TABLES.pop())
