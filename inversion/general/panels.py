"""Chebyshev panels: straight pieces of the s-plane on which F is, or is not, a polynomial to rounding error.

The last Chebyshev coefficients of F on a panel measure its roughness. They fall geometrically at a rate set
by the nearest singularity, so a pole of residue a beside a panel of length w leaves about a/w there, however
large the smooth part of F is and however far the panel lies from the origin.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from inversion.calling.transform import Transform

DEGREE = 24  # resolves an octave to rounding if all singularities are on the real axis
ROUNDING = 2e-14  # the relative roughness that a well-written F leaves
UNDERFLOW = 1e-300

_ANGLES = np.pi * np.arange(DEGREE, -1, -1) / DEGREE
POINTS = np.cos(_ANGLES)
BASIS = np.cos(np.outer(np.arange(DEGREE + 1), _ANGLES))
COEFFICIENTS = np.linalg.inv(BASIS)
_EVEN = np.arange(0, DEGREE + 1, 2)
WEIGHTS = COEFFICIENTS[:, ::2] @ (2 / (1 - _EVEN**2))  # Clenshaw-Curtis
_LAST = COEFFICIENTS[:, -3:].T.astype(complex)


class Panels(NamedTuple):
    """F on panels from `start` to `end`; `owner` numbers the original panel that each was cut from."""

    start: NDArray[np.complex128]
    end: NDArray[np.complex128]
    owner: NDArray[np.intp]
    values: NDArray[np.complex128]  # [component, panel, point]
    size: NDArray[np.float64]  # [component, panel]
    roughness: NDArray[np.float64]  # [component, panel]

    def at(self, where: Any) -> "Panels":
        fields: Any = self
        return Panels(*(field[where] for field in fields[:3]), *(field[:, where] for field in fields[3:]))

    def rounding(self) -> NDArray[np.float64]:
        """The roughness that rounding, of the values and of the nodes, explains."""
        return self.size * (ROUNDING + 2e-15 * np.abs(self.end / (self.end - self.start))) + UNDERFLOW

    def terms(self) -> NDArray[np.complex128]:
        """The terms whose sum is the integral of F along the panels."""
        return self.values * np.outer((self.end - self.start) / 2, WEIGHTS)


def nodes(start: NDArray, end: NDArray) -> NDArray[np.complex128]:
    return ((start + end) / 2)[:, None] + ((end - start) / 2)[:, None] * POINTS


def roughness(values: NDArray) -> NDArray[np.float64]:
    return np.abs(_LAST @ values.reshape(-1, DEGREE + 1).T).max(0).reshape(values.shape[:-1])


def sample(transform: Transform, start: NDArray, end: NDArray, owner: NDArray | None = None) -> Panels:
    """Evaluate F on panels."""
    values = transform.probe(nodes(start, end).ravel()).reshape(-1, len(start), DEGREE + 1)
    size = transform.pooled(np.abs(values).max(-1), 0)
    return Panels(
        start, end, np.arange(len(start)) if owner is None else owner, values, size, roughness(values)
    )


def refine(
    transform: Transform, panels: Panels, noise: NDArray[np.float64], shortest: float
) -> tuple[Panels, NDArray[np.bool_]]:
    """Halve panels until F is smooth on each, up to `noise[component, owner]`.

    Returns the pieces, and which of them stayed rough because they reached the length `shortest` or because
    they became too many.
    """
    allowance = min(transform.remaining // (8 * DEGREE), 4096, 100_000 // transform.width)
    done, stayed_rough = [], []
    while True:
        rough = np.asarray((panels.roughness > noise[:, panels.owner] + panels.rounding()).any(0))
        split = rough & (np.abs(panels.end - panels.start) > np.maximum(shortest, 1e-11 * np.abs(panels.end)))
        if 2 * np.count_nonzero(split) > allowance:
            # An endless ripple on some panels must not starve the search for a single pole on the others.
            split &= np.bincount(panels.owner, split)[panels.owner] <= 4
            split &= 2 * np.count_nonzero(split) <= allowance + 256
        allowance -= 2 * int(np.count_nonzero(split))
        done.append(panels.at(~split))
        stayed_rough.append(rough[~split])
        if not split.any():
            break
        start, end, owner = panels.start[split], panels.end[split], panels.owner[split]
        middle = (start + end) / 2
        panels = sample(transform, np.append(start, middle), np.append(middle, end), np.append(owner, owner))
    fields = [np.concatenate(field, axis=int(i >= 3)) for i, field in enumerate(zip(*done, strict=True))]
    return Panels(*fields), np.concatenate(stayed_rough)


def examine(
    transform: Transform, low: NDArray, high: NDArray, noise: NDArray, shortest: float
) -> tuple[NDArray[np.bool_], Panels, NDArray[np.bool_]]:
    """Test rectangles with corners `low` and `high`: ∮ F(s) s^m ds = 0 unless they hold a singularity.

    Returns which do, and what `refine` made of their left edges.
    """
    count = len(low)
    corners = [low, low.real + 1j * high.imag, high, high.real + 1j * low.imag, low]
    edges = sample(transform, np.concatenate(corners[:4]), np.concatenate(corners[1:]))
    pieces, rough = refine(transform, edges, np.tile(noise, 4), shortest)
    box = pieces.owner % count
    member = (box[:, None] == np.arange(count)).astype(float)
    slack = np.maximum(pieces.roughness, noise[:, box]) + pieces.rounding()
    slack = np.where(rough, 4 * pieces.roughness + slack, slack)
    bound = np.nan_to_num(slack * np.abs(pieces.end - pieces.start), nan=1e300, posinf=1e300) @ member
    place = (2 * nodes(pieces.start, pieces.end) - (low + high)[box, None]) / np.abs(high - low)[box, None]
    terms = np.nan_to_num(pieces.terms(), posinf=0, neginf=0)
    singular = _holds_high_pole(pieces, box, member, slack)
    for _ in range(5):
        singular |= (np.abs(terms.sum(-1) @ member) > 2 * bound).any(0)
        terms = terms * place
    left = pieces.owner < count
    return singular, pieces.at(left), rough[left]


def _holds_high_pole(pieces: Panels, box: NDArray, member: NDArray, slack: NDArray) -> NDArray[np.bool_]:
    """Test ∮ F(s)/(s - p) ds, with p just outside the place where F peaks on a rectangle's left edge.

    A pole of high order has no low moments, but shows under a weight that varies on its own scale.
    """
    count, length = member.shape[1], np.abs(pieces.end - pieces.start)
    size = np.nan_to_num(pieces.size, posinf=0)
    height = np.where(pieces.owner < count, (size / (size.max(1, keepdims=True) + UNDERFLOW)).max(0), -1)
    peak = np.where(member.T > 0, height, -2).argmax(1)[box]
    outside = (pieces.start + pieces.end)[peak] / 2 - 1.5 * length[peak]
    weight = length[peak, None] / (nodes(pieces.start, pieces.end) - outside[:, None])
    slack = slack * np.abs(weight).max(1) + 4 * np.abs((pieces.values * weight) @ _LAST.T).max(-1)
    bound = np.nan_to_num(slack * length, nan=1e300, posinf=1e300) @ member
    integrals = np.nan_to_num(pieces.terms() * weight, posinf=0, neginf=0).sum(-1) @ member
    return np.asarray((np.abs(integrals) > 10 * bound).any(0))
