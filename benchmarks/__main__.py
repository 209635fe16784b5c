"""Run all benchmarks, or those named."""

import os
import platform
import sys
from importlib import import_module
from importlib.metadata import version

NAMES = (
    "queues",
    "stages",
    "systems",
    "service_laws",
    "mm1_peers",
    "growth",
    "schedule",
    "sweeps",
    "reading",
    "inversion_peers",
)

if __name__ == "__main__":
    chosen = sys.argv[1:] or NAMES
    if unknown := set(chosen) - set(NAMES):
        sys.exit(f"unknown benchmark {', '.join(sorted(unknown))}; choose from {', '.join(NAMES)}")
    # Both sides of each comparison get one BLAS thread, unless the caller says otherwise.
    threads = os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "mpmath"))
    print(f"{platform.machine()}, {os.cpu_count()} cores, {threads} BLAS thread(s), ", end="")
    print(f"Python {platform.python_version()}, {libraries}")
    for name in chosen:
        import_module(f"benchmarks.{name}").main()
