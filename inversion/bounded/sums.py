"""Sums of exponentials, out[time, component] = Re Σ_k weight_k(t)·values[component, k], at ascending times.

`compiled_sums.c` does the work if there was a compiler, unless the environment has TRANSIENT_KERNELS=numpy. The NumPy
here defines what it computes. A sum that is `fresh` replaces what `out` holds, and otherwise adds to it.
"""

import os
from contextlib import suppress
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from inversion.arithmetic.fourier import Complexes, Floats, powers

core: Any = None
if os.environ.get("TRANSIENT_KERNELS") != "numpy":
    with suppress(ImportError):
        core = import_module("inversion.bounded.compiled_sums")

WIDEST = 8  # doubles in a vector, if the processor has room for so many

_OPERAND = 2**18  # numbers in an operand of one matrix product
_CALL = 2**28  # products in one compiled call, between which Ctrl-C is heard


class Line(NamedTuple):
    """Term k = j·width + m has the weight factors[j]·e^{(sigma + i·spacing·j)t}·bands[m](t).

    `bands` comes from `banded`. Without it the width is 1.
    """

    sigma: float
    spacing: float
    factors: Floats
    bands: Floats | None = None


class Probes(NamedTuple):
    """Complex sums of the same terms: totals[g·sketches + i, time] gains weight_k(t)·gaps[g, j]·sketch[i, k]."""

    sketch: Complexes
    gaps: Floats
    totals: Complexes


def banded(weights: Complexes) -> Floats:
    """weights[band, time] as [band, real or imaginary, time], with room for a last vector."""
    out = np.zeros((len(weights), 2, weights.shape[1] + WIDEST))
    out[:, 0, :-WIDEST], out[:, 1, :-WIDEST] = weights.real, weights.imag
    return out


def _rows(x: NDArray) -> NDArray:
    """The same, with the entries of each row side by side."""
    return x if x.strides[-1] == x.itemsize else x.copy()


def _pieces(t: Floats, terms: int, components: int) -> list[slice]:
    step = max(_CALL // ((terms + 1) * (components + 32)), 24) if core else max(_OPERAND // (terms + 1), 1)
    return [slice(low, low + step) for low in range(0, len(t), step)] if step < len(t) else [slice(None)]


def _add_product(conjugates: Complexes, values: Complexes, out: Floats, fresh: bool) -> None:
    """With conjugate weights, a real dot product gives the real part of a complex one."""
    a, b = conjugates.view(float), values.view(float).T
    if fresh:
        np.matmul(a, b, out=out)
        return
    width = max(_OPERAND // max(len(a), 1), 64)
    for low in range(0, b.shape[1], width):
        out[:, low : low + width] += a @ b[:, low : low + width]


def sketched(signs: Floats, values: Complexes) -> Complexes:
    """The product of a few real rows with values[component, node]."""
    values = _rows(values)
    if core is None or 2 * values.shape[1] < WIDEST:
        return (signs @ values.view(float)).view(complex)
    out = np.zeros((len(signs), values.shape[1]), complex)
    core.multiply(WIDEST, (out, np.ascontiguousarray(signs), values))
    return out


def on_line(
    line: Line, first: int, t: Floats, values: Complexes, out: Floats, fresh: bool, probes: Probes
) -> None:
    """Sum the terms from `first` on. The rows of `out` and of the probes' arrays must be contiguous."""
    (sigma, spacing, factors, bands), (sketch, gaps, totals) = line, probes
    t, values, count = _rows(t), _rows(values), values.shape[1]
    for times in _pieces(t, count, len(values)):
        if core is not None:
            part = None if bands is None else bands[..., times.start :]
            arrays = t[times], values, out[times], factors, None, part, sketch, gaps, totals[:, times]
            core.add_terms(WIDEST, arrays, fresh, first, sigma, spacing, 0.0)
        elif count:
            j, band = np.divmod(np.arange(first, first + count), 1 if bands is None else len(bands))
            lowest = np.exp(t[times] * complex(sigma, -spacing * j[0]))
            phases = powers(np.exp(t[times] * (-1j * spacing)), j[-1] + 1 - j[0], lowest)
            phases *= factors[j[0] : j[-1] + 1, None]
            if bands is not None:
                real, imaginary = bands[..., : len(t)][..., times].swapaxes(0, 1)
                phases = phases[j - j[0]] * (real - 1j * imaginary)[band]
            totals[:, times] += ((sketch.conj() * gaps[:, None, j]).reshape(-1, count) @ phases).conj()
            _add_product(np.ascontiguousarray(phases.T), values, out[times], fresh)
        elif fresh:
            out[times] = 0


def on_arc(
    nodes: Complexes, factors: Complexes, faded: float, t: Floats, values: Complexes, out: Floats, fresh: bool
) -> None:
    """Sum with the weights factors[k]·e^{nodes[k]·t}, for nodes that run leftwards.

    Terms with Re(node)·t < -faded may be left out.
    """
    t, values, nodes, factors = _rows(t), _rows(values), _rows(nodes), _rows(factors)
    for times in _pieces(t, len(nodes), len(values)):
        if core is not None:
            arrays = t[times], values, out[times], factors, nodes, None, None, None, None
            core.add_terms(WIDEST, arrays, fresh, 0, 0.0, 0.0, faded)
            continue
        # A real exponential and the tangent of half the argument cost far less than a complex exponential.
        size, slope = np.exp(t[times, None] * nodes.real), np.tan(t[times, None] * (nodes.imag / -2))
        share = 2 * size / (1 + slope * slope)
        conjugates = np.empty(size.shape, complex)
        np.subtract(share, size, out=conjugates.real)
        np.multiply(share, slope, out=conjugates.imag)
        conjugates *= factors.conj()
        _add_product(conjugates, values, out[times], fresh)
