"""What the tests of the compiled kernels share."""

import ctypes
import mmap
import os
import signal
import threading

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st

from inversion.bounded import sums
from transient.numerics import kernels

needs_core = pytest.mark.skipif(
    not (kernels.COMPILED and sums.core) and os.environ.get("TRANSIENT_KERNELS") != "compiled",
    reason="the kernels were not compiled",
)
seeded = settings(max_examples=80, derandomize=True, deadline=None, database=None)
seeds = st.integers(0, 2**32)
layouts = st.sampled_from(["first", "last", "strided", "reversed", "transposed"])


def normal(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def laid_out(x, layout):
    """A copy. One that is "first" or "last" touches a page that cannot be read, so that an overrun crashes."""
    if layout == "strided":
        return np.repeat(x, 2, axis=-1)[..., ::2]
    if layout == "reversed":
        return x[::-1].copy()[::-1]
    if layout == "transposed" or os.name != "posix":
        return x.copy(order="F" if layout == "transposed" else "C")
    size = -(-x.nbytes // mmap.PAGESIZE) * mmap.PAGESIZE
    pages = np.frombuffer(mmap.mmap(-1, size + 2 * mmap.PAGESIZE), np.uint8)
    for fence in (0, mmap.PAGESIZE + size):
        assert not ctypes.CDLL(None).mprotect(ctypes.c_void_p(pages.ctypes.data + fence), mmap.PAGESIZE, 0)
    out = pages[mmap.PAGESIZE + (size - x.nbytes) * (layout == "last") :][: x.nbytes]
    out = out.view(x.dtype).reshape(x.shape)
    out[...] = x
    return out


def stops_at_ctrl_c(call):
    """Press Ctrl-C in a call that would go on for minutes. Only a call that releases the GIL lets that happen."""
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    press = threading.Timer(0.15, signal.raise_signal, [signal.SIGINT])
    try:
        with pytest.raises(KeyboardInterrupt):
            press.start()
            call()
    finally:
        press.cancel()
        signal.signal(signal.SIGINT, handler)
    assert np.float64(2e-308).item() / 4 > 0  # subnormal numbers are back
