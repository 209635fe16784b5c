"""Which states the rules can reach. Where they repeat, all the repeating levels count as one."""

import numpy as np
from numpy.typing import NDArray

from transient.model.rules import Rules


def links(rules: Rules, edge: int) -> tuple[NDArray, NDArray]:
    """The sources and targets of all moves and rings, as level·phases + phase, with no level above `edge`."""
    width, ends = len(rules.phases), []
    repeats = rules.capacity is None and rules.repeats_from is not None
    for listing in (rules.listed_moves, rules.listed_rings):
        lower = listing.below(edge + (not repeats))
        parts = [(lower.level, lower.state, lower.to_level, lower.to_state)]
        if repeats:
            jumps, fixed = listing.repeating
            parts.append((fixed.level + edge, fixed.state, fixed.to_level, fixed.to_state))
            for fall in range(1 - int(jumps.to_level.min(initial=0))):
                down = jumps.where(jumps.to_level <= -fall) if fall else jumps
                parts.append(
                    (down.level + edge, down.state, (down.level + edge - fall).clip(0), down.to_state)
                )
        ends += [
            (level * width + state, np.minimum(to, edge) * width + to_state)
            for level, state, to, to_state in parts
        ]
    source, target = map(np.concatenate, zip(*ends, strict=True))
    return source, target


def reachable(rules: Rules, start: NDArray, edge: int) -> NDArray[np.bool_]:
    """[level up to `edge`, phase]: the states that start[level, phase] can lead to."""
    source, target = links(rules, edge)
    order, width = np.argsort(source), len(rules.phases)
    begins, targets = (
        source[order].searchsorted(np.arange((edge + 1) * width + 1)).tolist(),
        target[order].tolist(),
    )
    level, phase = np.nonzero(start)
    waiting = np.unique(np.minimum(level, edge) * width + phase).tolist()
    seen = set(waiting)
    while waiting:
        state = waiting.pop()
        new = set(targets[begins[state] : begins[state + 1]]) - seen
        seen |= new
        waiting += new
    return np.isin(np.arange((edge + 1) * width), list(seen)).reshape(edge + 1, width)
