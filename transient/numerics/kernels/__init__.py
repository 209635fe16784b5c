"""The innermost loops. They know no model."""

from transient.numerics.kernels.portable import uniformise

__all__ = ["uniformise"]
