"""The ``transient`` command."""

from transient.cli.run import main

__all__ = ["main"]
