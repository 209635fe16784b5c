"""What an inversion returns."""


class AccuracyWarning(UserWarning):
    """A result did not meet its tolerance; its ``converged`` flags say where."""
