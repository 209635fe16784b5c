"""Why a model may have no steady state."""

from transient.files.pickles import stored

LOAD_ROUNDING = 1e-14  # a load so close to one is one


@stored
class UnstableError(ValueError):
    """The queue has no steady state, because its load is 1 or more. The attribute `load` holds the load."""

    def __init__(self, load: float) -> None:
        super().__init__(load)
        self.load = load

    def __str__(self) -> str:
        return (
            f"the load is {self.load:.6g}, and a steady state needs a load below 1; "
            "lower the arrival rate or serve faster, or use solve(t), which accepts any load"
        )


class ManyLimitsError(UnstableError):
    """The queue has no single steady state, because it can be trapped in different sets of states."""

    def __str__(self) -> str:
        return (
            "these rules can trap the queue in different sets of states, so it has no single steady state; "
            "add moves that lead out of them, or use solve(t)"
        )
