"""The ``transient`` command."""

from transient._cli.run import main

__all__ = ["main"]
