"""Long Fourier sums in fixed point: Python integers that stand for multiples of 2^-bits.

A complex number is a pair of integers along the first axis. The terms of Σ c_k z^k, z = e^{iθ}, are cut into
blocks around centres m:

    z^m Σ_j (c_{m+j} + c_{m-j}) cos jθ + i (c_{m+j} - c_{m-j}) sin jθ.

The inner sums, for all blocks and all θ, are one matrix product. It is done in BLAS on 16-bit pieces of the
integers, whose products and sums are exact in doubles.
"""

import math

import numpy as np
from numpy.typing import NDArray


def fourier_sums(terms: NDArray, z: NDArray, bits: int) -> NDArray:
    """Σ_k terms[pair, row, k]·z[pair, time]^k as [pair, row, time], for |z| = 1 and terms of at most 2."""
    half = math.isqrt(terms.shape[-1] * min(terms.shape[1], 8))
    padding = np.zeros((*terms.shape[:2], -terms.shape[-1] % (2 * half + 1)), object)
    blocks = np.concatenate([terms, padding], axis=-1).reshape(*terms.shape[:2], -1, 2 * half + 1)
    after, before = blocks[..., half + 1 :], blocks[..., half - 1 :: -1]
    odd = np.array([before[1] - after[1], after[0] - before[0]])
    folded = np.concatenate([blocks[..., half, None], after + before, odd], axis=-1)
    pieces = _pieces(folded.reshape(-1, 2 * half + 1), bits)

    sums = []
    batch = max(1, (1 << 21) // (len(pieces) * max(pieces.shape[1:])))
    for start in range(0, z.shape[1], batch):
        within, centres = _powers(z[:, start : start + batch], blocks.shape[2], half, bits)
        waves = _pieces(np.concatenate([within[0], within[1, 1:]]), bits)
        inner = _product(pieces, waves, bits).reshape(*blocks.shape[:3], -1)
        sums.append(_times(inner, centres, bits).sum(-2))
    return np.concatenate(sums, axis=-1)


def _times(a: NDArray, b: NDArray, bits: int) -> NDArray:
    return np.array([a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]]) >> bits


def _powers(z: NDArray, blocks: int, half: int, bits: int) -> tuple[NDArray, NDArray]:
    """The powers z^j within a block and z^m of the centres, as [pair, power, time]."""
    within = [np.array([[1 << bits], [0]], object).repeat(z.shape[1], axis=1), z]
    while len(within) <= half + 1:
        within.append((z[0] * within[-1] >> bits - 1) - within[-2])
    stride, centres = _times(within.pop(), within[half], bits), [within[half]]
    while len(centres) < blocks:
        centres.append(_times(centres[-1], stride, bits))
    return np.stack(within, axis=1), np.stack(centres, axis=1)


def _pieces(matrix: NDArray, bits: int) -> NDArray[np.float64]:
    """Cut integers into 16-bit pieces, lowest first, along a new first axis. The last carries the sign."""
    count = (bits + 4) // 16 + 1
    raw = b"".join([int(x).to_bytes(2 * count, "little", signed=True) for x in matrix.ravel().tolist()])
    pieces = np.frombuffer(raw, "<u2").reshape(-1, count).T.astype(float, order="C")
    pieces[-1] -= 65536 * (pieces[-1] >= 32768)
    return pieces.reshape(count, *matrix.shape)


def _product(left: NDArray[np.float64], right: NDArray[np.float64], bits: int) -> NDArray:
    """The product of two matrices given in pieces, as integers in fixed point."""
    count, lowest = len(left), max(0, bits // 16 - 4)  # lower pieces cannot reach the result's last bit
    sums = np.zeros((2 * count + 1 - lowest, left.shape[1], right.shape[2]))
    for place, piece in enumerate(left):
        first = max(0, lowest - place)
        sums[place + first - lowest : place + count - lowest] += piece @ right[first:]
    whole = sums.astype(np.int64)
    for place in range(len(whole) - 1):
        whole[place + 1] += whole[place] >> 16
    rows = np.ascontiguousarray(whole.reshape(len(whole), -1).T, "<u2").view(f"V{2 * len(whole)}").ravel()
    numbers = [int.from_bytes(row, "little", signed=True) >> bits - 16 * lowest for row in rows.tolist()]
    return np.array(numbers, object)
