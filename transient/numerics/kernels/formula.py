"""Formulas that are written once, in Python, and run as one compiled loop over the nodes.

A formula is called once on symbols, which record its arithmetic as steps for `core.c`. The record depends on how many
arguments there are, never on their values. Without the core, or on mpmath numbers, the formula is simply called.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from transient.numerics import kernels

Formula = Callable[..., Sequence[Any]]  # (real constants, *arrays over the nodes) -> arrays over the nodes

MOST_STEPS = 200  # of Newton's method
PATIENCE = 6  # steps after which small ones that no longer shrink count as rounding
SMALL = 1.3  # times the root of one rounding: a step after which the error is about one rounding

_ADD, _SUBTRACT, _MULTIPLY, _DIVIDE, _BEGIN, _CORRECT, _REPEAT = range(7)


class Symbol:
    """A value at every node. It knows the four operations, and `newton` knows it."""

    __slots__ = ("index", "tape")

    def __init__(self, tape: "Tape") -> None:
        self.tape, self.index = tape, tape.values
        tape.values += 1

    def __add__(self, other: Any) -> "Symbol":
        return self if other == 0 else self.tape.record(_ADD, self, other)

    def __sub__(self, other: Any) -> "Symbol":
        return self if other == 0 else self.tape.record(_SUBTRACT, self, other)

    def __rsub__(self, other: Any) -> "Symbol":
        return self.tape.record(_SUBTRACT, other, self)

    def __neg__(self) -> "Symbol":
        return 0 - self

    def __mul__(self, other: Any) -> Any:
        return 0 if other == 0 else self.tape.record(_MULTIPLY, self, other)

    def __truediv__(self, other: Any) -> "Symbol":
        return self.tape.record(_DIVIDE, self, other)

    def __rtruediv__(self, other: Any) -> "Symbol":
        return self.tape.record(_DIVIDE, other, self)

    def __bool__(self) -> bool:
        raise TypeError("a formula cannot branch on a value")

    __radd__, __rmul__ = __add__, __mul__


class Tape:
    """The steps (operation, result, a, b) so far, on numbered values."""

    def __init__(self) -> None:
        self.values = 0
        self.steps: list[tuple[int, int, int, int]] = []
        self.literals: dict[float, int] = {}
        self.lasting: set[int] = set()  # values whose registers are never reused

    def index(self, value: Any) -> int:
        if isinstance(value, Symbol):
            return value.index
        if value not in self.literals:
            self.literals[value] = Symbol(self).index
        return self.literals[value]

    def record(self, operation: int, a: Any, b: Any) -> Symbol:
        result = Symbol(self)
        self.steps.append((operation, result.index, self.index(a), self.index(b)))
        return result

    def newton(self, step: Formula, guess: Sequence[Any], data: Sequence[Any], floor: Any) -> list[Symbol]:
        """Record the iteration, whose unknowns are corrected in place."""
        x = [self.record(_ADD, value, 0) for value in guess]
        begun, earlier = len(self.steps), self.values
        self.steps.append((_BEGIN, 0, 0, 0))
        for unknown, change in zip(x, step(x, *data), strict=True):
            self.steps.append((_CORRECT, unknown.index, self.index(change), self.index(floor)))
        self.lasting.update(value for step in self.steps[begun:] for value in step[1:] if value < earlier)
        self.steps.append((_REPEAT, 0, 0, 0))
        return x


class Program(NamedTuple):
    """The first registers hold the constants, the `literals` and the arrays, in that order."""

    steps: NDArray[np.int32]
    results: NDArray[np.int32]
    literals: list[float]
    registers: int


@lru_cache(maxsize=16)
def _program(formula: Formula, constants: int, arrays: int) -> Program:
    """Trace the formula, and give each value a register that is free again after its last use."""
    tape = Tape()
    given = [Symbol(tape) for _ in range(constants + arrays)]
    results = [tape.index(value) for value in formula(given[:constants], *given[constants:])]
    loaded = [*range(constants), *tape.literals.values(), *range(constants, len(given))]
    place, used = {value: register for register, value in enumerate(loaded)}, len(loaded)
    lasting = {*loaded, *results, *tape.lasting}
    free: list[int] = []
    last = {value: k for k, step in enumerate(tape.steps) for value in step[2:]}
    unknowns = {step[1] for step in tape.steps if step[0] == _CORRECT}
    steps = []
    for k, (operation, result, a, b) in enumerate(tape.steps):
        if result not in place:
            if result in unknowns or not free:
                free.append(used)
                used += 1 + (result in unknowns)
            place[result] = free.pop()
        steps.append((operation, place[result], place[a], place[b]))
        free += [place[value] for value in {a, b} if last[value] == k and value not in lasting]
    return Program(
        np.array(steps, np.int32).reshape(-1, 4),
        np.array([place[value] for value in results], np.int32),
        list(tape.literals),
        used,
    )


def evaluated(formula: Formula, constants: Sequence[Any], *arrays: NDArray) -> NDArray:
    """The results of ``formula(constants, *arrays)``, as [result, node]."""
    if not kernels.COMPILED or arrays[0].dtype != complex:
        return np.array(formula(constants, *arrays))
    steps, results, literals, registers = _program(formula, len(constants), len(arrays))
    out = np.empty((len(results), len(arrays[0])), complex)
    numbers = np.array([*constants, *literals], float), np.array(arrays, complex)
    kernels.core.run((steps, results, *numbers, out), registers, SMALL * 2.0**-26, PATIENCE, MOST_STEPS)
    return out
