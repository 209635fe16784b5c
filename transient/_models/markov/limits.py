"""The limits on a set of transition rules. They are checked before the work starts."""

MOST_STATES = 200_000  # levels below repeats_from, times phases
MOST_BLOCK = 512  # the longest jump of the repeating levels, times phases
MOST_FRONT = 20_000_000  # numbers in the plan of the elimination


def check_block(jump: int, width: int) -> None:
    """Refuse repeating levels whose jumps make too large a block."""
    if jump * width > MOST_BLOCK:
        raise ValueError(
            f"a jump of {jump:,} levels with {width:,} phases or stages makes blocks of {jump * width:,} "
            f"states, past the limit of {MOST_BLOCK:,}; shorten the longest jump, give a capacity, or solve with "
            "method='ode'"
        )


def check_front(states: int, height: int, breadth: int) -> None:
    """Refuse lower levels whose transitions link too many distant states."""
    if states * (height + breadth) > MOST_FRONT:
        raise ValueError(
            f"the transitions among the first {states:,} states need {states * (height + breadth):,} matrix "
            f"entries, past the limit of {MOST_FRONT:,}; use fewer levels or shorter jumps"
        )
