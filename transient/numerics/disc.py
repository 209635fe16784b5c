"""All zeros of an analytic function in the unit disc.

1. The circle is cut into arcs until log f is a polynomial on each. Its turn about 0 counts the n zeros.
2. Cauchy's integral of log(f/zⁿ) gives log g, where f = p·g, g has no zeros, and p is monic of degree n.
3. From any n distinct points z_k, with the Weierstrass corrections w_k = p(z_k)/Π_{j≠k}(z_k - z_j), the zeros
   of p are the eigenvalues of diag(z) - w·1ᵀ. Repeating that from the eigenvalues (Fortune's iteration) ends on
   zeros of f itself, whatever the error in g. By Gershgorin's theorem the discs of radius n·|w_k| about the z_k
   hold them all, so none is found twice in place of another.
4. Zeros that stall on the rounding of f are confirmed on rings about them, as in Rouché's theorem.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike, NDArray

from transient.numerics.arguments import complex_array

MOST_ZEROS = 500  # each step solves an eigenvalue problem of this order

_POINTS, _WEIGHTS = legendre.leggauss(32)
_LAST = np.linalg.inv(legendre.legvander(_POINTS, 31))[-3:].T.astype(complex)  # the last coefficients
_FIRST_ARCS = 0.3 + np.pi / 6 * np.arange(1, 12, 2)  # their middles; no arc ever ends at z = 1
_QUARTERS = np.array([-0.75, -0.25, 0.25, 0.75])
_SHORT_PARTS = np.array([[-0.47], [0.59]]) + _POINTS / 40  # of an arc; a zero can spoil only one of them
_SMOOTH = 1e-11  # the roughness of log f that passes for none
_NOISIEST = 1e-3  # a noise in log f up to this cannot change the count
_SHORTEST, _MOST_ARCS = 1e-14, 4096  # past either, f cannot be followed round the circle
_MOST_STEPS = 1000  # the slowest kind of step lowers log |f| by about 1, and it underflows at -700
_PATIENCE = 4  # steps without gain, after which what is left is the rounding of f
_BLUR = 1e-9  # m zeros that coincide must be known to the m-th root of this
_WILD = 100  # corrections this many times the spread of the points make the eigenvalues worthless
_SHARP = 1e-13  # a multiple zero that is known this well needs no sharpening
_G_ERROR = 1e-4  # a generous bound on the relative error of g
_LADDER = 4.0 ** np.arange(-25, 4)  # radii, from rounding to well past the next zero
_EPSILON, _UNDERFLOW = np.finfo(float).eps, 1e-290

_Function = Callable[[NDArray], NDArray]


def roots_in_disc(f: Callable, s: ArrayLike) -> NDArray[np.complex128]:
    """Find all zeros of z → f(s, z) in |z| < 1. They are counted by the argument principle.

    Parameters
    ----------
    f : callable
        ``f(s, z)`` gets one complex s and an array of z, or one z if it takes no arrays. It must be analytic
        in the disc and continuous up to the circle, and is never evaluated outside.
    s : complex or array
        The values of the parameter.

    Returns
    -------
    ndarray
        [..., root], after the axes of `s`, in order of modulus. A zero is repeated as often as its
        multiplicity. Zeros that the rounding of f cannot tell apart count as one multiple zero.

    Raises
    ------
    ValueError
        If f has a zero on the circle or a singularity inside, if it is too noisy, or if the number of zeros
        is not the same for every s.

    Examples
    --------
    >>> roots_in_disc(lambda s, z: z**2 - np.exp(z - 1 - s), 0.5).real.round(6)
    array([-0.388894,  0.655604])
    """
    if not callable(f):
        raise TypeError(f"f must be a function of s and z, not {type(f).__name__}")
    given = complex_array("s", s)
    found: list[NDArray] = []
    for one in given.flat:
        try:
            with np.errstate(all="ignore"):
                found.append(_zeros(_at(f, one)))
        except _Refusal as refusal:
            raise ValueError(f"at s = {one:.6g}, {refusal}") from None
        if len(found[-1]) != len(found[0]):
            raise ValueError(
                f"the number of zeros of f in the disc is {len(found[0])} at s = {given.flat[0]:.6g} but "
                f"{len(found[-1])} at s = {one:.6g}; pass one s at a time"
            )
    return np.array(found, complex).reshape(*given.shape, len(found[0]) if found else 0)


class _Refusal(Exception):
    """Why the zeros cannot be vouched for."""


def _at(f: Callable, s: complex) -> _Function:
    """f at one s, for arrays of any shape."""
    takes_arrays = True

    def values(z: NDArray) -> NDArray:
        nonlocal takes_arrays
        if takes_arrays:
            try:
                if (whole := np.asarray(f(s, z.flatten()), complex)).shape == (z.size,):
                    return whole.reshape(z.shape)
            except Exception:  # code for one point can fail on an array in any way; a real fault comes again
                pass
            takes_arrays = False
        each = [f(s, point) for point in z.flat]
        if each[0] is None or isinstance(each[0], str) or np.size(each[0]) != 1:
            raise TypeError(f"f must return one number for each z, not {each[0]!r:.60}")
        return np.array(each, complex).reshape(z.shape)

    return values


class _Circle(NamedTuple):
    """A quadrature rule for the mean over the circle, with f at its nodes."""

    z: NDArray
    weights: NDArray
    logs: NDArray  # of f/z^turns, continuous all the way round
    turns: int  # about 0, which is the number of zeros
    log_zero: float  # below this, f has underflowed

    def log_g(self, z: NDArray) -> NDArray:
        """Cauchy's integral, as a quotient that stays bounded close to the nodes."""
        kernel = self.weights * self.z / (self.z - z[:, None])
        return np.asarray(kernel @ self.logs / kernel.sum(1))


def _logs(values: NDArray) -> NDArray:
    """Logarithms that are continuous along the last axis."""
    phase = np.angle(values)
    phase[..., 1:] -= 2 * np.pi * np.rint((phase[..., 1:] - phase[..., :-1]) / (2 * np.pi)).cumsum(-1)
    return np.log(np.abs(values)) + 1j * phase


def _roughness(logs: NDArray) -> NDArray:
    return np.abs((logs - logs[..., :1]) @ _LAST).max(-1)


def _follow(f: _Function) -> _Circle:
    """Cut the circle into arcs on which log f is smooth, up to its noise, and changes little between nodes."""
    middles, half, parts, spent = _FIRST_ARCS, np.pi / len(_FIRST_ARCS), [], 0
    while len(middles):
        angles = middles[:, None] + half * _POINTS
        values = f(z := np.exp(1j * angles))
        if not np.isfinite(values).all():
            where = z[~np.isfinite(values)][0]
            raise _Refusal(f"f is not finite at z = {where:.6g}; write it so that it does not overflow")
        logs = _logs(values)
        rough, noise = _roughness(logs), np.zeros(len(middles))
        if spent and (ask := (rough > _SMOOTH) & ((rough < _NOISIEST) | (len(middles) > 64))).any():
            short = f(np.exp(1j * (middles[ask, None, None] + half * _SHORT_PARTS)))
            noise[ask] = _roughness(_logs(short)).min(1)
        done = rough < np.minimum(_SMOOTH + 10 * noise + 10 * _EPSILON / half, _NOISIEST)
        done &= np.abs(logs[:, 1:] - logs[:, :-1]).max(1) < 1
        parts.append((angles[done], np.tile(half / (2 * np.pi) * _WEIGHTS, (done.sum(), 1)), values[done]))
        spent += len(middles)
        if not done.all() and (half < _SHORTEST or spent > _MOST_ARCS or noise.max() > _NOISIEST):
            where = z[~done].flat[np.abs(values[~done]).argmin()]
            raise _Refusal(
                f"f has a zero, a jump or too much noise on the circle, near z = {np.round(where, 6)}; divide "
                "such a zero out, or take an s with a larger real part"
            )
        middles, half = (middles[~done, None] + half * _QUARTERS).ravel(), half / 4
    angles, weights, values = (np.concatenate(part).ravel() for part in zip(*parts, strict=True))
    order = angles.argsort()
    angles, weights, values = angles[order], weights[order], values[order]
    logs, z = _logs(values), np.exp(1j * angles)
    count = round((logs[-1] - logs[0]).imag / (2 * np.pi))
    if count < 0 or _is_singular(z, weights, values / np.abs(values).max(), logs):
        raise _Refusal(
            "f has a pole or a branch cut in the disc, which would hide zeros from the count; multiply f by "
            "its denominators"
        )
    if count > MOST_ZEROS:
        raise _Refusal(f"f has {count:,} zeros in the disc, past the limit of {MOST_ZEROS:,}")
    return _Circle(
        z, weights, logs - 1j * count * angles, count, np.log(_UNDERFLOW) + min(0, logs.real.max())
    )


def _is_singular(z: NDArray, weights: NDArray, values: NDArray, logs: NDArray) -> bool:
    """Whether f holds negative powers of z, as far as the longest arc can integrate them."""
    arcs = (-1, len(_POINTS))
    slack = np.abs(weights * values).reshape(arcs).sum(1) @ (_roughness(logs.reshape(arcs)) + _SMOOTH / 100)
    terms, worst = weights * values, 0.0
    for _ in range(int(0.25 / weights.max())):
        terms = terms * z
        worst = max(worst, abs(terms.sum()))
    return bool(worst > 10 * slack)


def _ring(count: int) -> NDArray:
    return np.exp(2j * np.pi * (np.arange(count) + 0.19) / count)  # symmetric about no axis


def _zeros(f: _Function) -> NDArray:
    circle = _follow(f)
    z, doubtful = _iterate(f, circle)
    if doubtful.any():
        _merge(f, circle, z, np.flatnonzero(doubtful))
    return z[np.lexsort((z.imag, np.log(np.abs(z)).round(9)))]


def _iterate(f: _Function, circle: _Circle) -> tuple[NDArray, NDArray[np.bool_]]:
    """The zeros, and which of them stopped on the rounding of f before they had settled."""
    n = circle.turns
    z, active, doubtful = _ring(n) * 0.5 ** (1 / max(n, 1)), np.arange(n), np.ones(n, bool)
    best, least, idle = z.copy(), np.inf, 0
    for _ in range(_MOST_STEPS):
        if not len(active) or idle > _PATIENCE:
            break
        here = z[active]
        logs, apart = np.log(f(here)), here[:, None] - z
        apart[np.arange(len(here)), active] = 1
        w = np.exp(logs - circle.log_g(here) - np.log(apart).sum(1))
        w[exact := logs.real < circle.log_zero] = 0
        if not np.isfinite(w).all():
            break
        size = np.abs(w)
        coupling = (size / np.abs(apart[:, active])).sum(1) - size  # about the relative error of w
        apart_enough = coupling < 0.1
        settled = exact | (apart_enough & (size * (coupling + _G_ERROR) <= _EPSILON * np.abs(here)))
        z[active[settled]] -= w[settled]
        doubtful[active[settled & ~exact]] = False
        idle += 1
        if (residual := np.inf if settled.any() else logs.real.mean()) < least - 0.5 or settled.any():
            best, least, idle = z.copy(), residual, 0
        moved, crowd = here - w, ~apart_enough & ~settled
        if crowd.any():
            centre = here[crowd].mean()
            spread = np.abs(here[crowd] - centre).max()
            if crowd.sum() > 1 and size[crowd].max() > _WILD * spread:
                moved[crowd] = _aberth(f, circle, here[crowd], apart[crowd], logs[crowd])
            else:
                moved[crowd] = np.linalg.eigvals(np.diag(here[crowd] - centre) - w[crowd, None])
                moved[crowd] += centre + 4 * _EPSILON * spread * _ring(crowd.sum())  # all distinct
        active, moved = active[~settled], moved[~settled]
        z[active] = np.where(np.abs(moved) < 1, moved, 1 / moved.conj())
    return best, doubtful


def _aberth(f: _Function, circle: _Circle, here: NDArray, apart: NDArray, logs: NDArray) -> NDArray:
    """Aberth's step, which is slower than the eigenvalues but sound however far the zeros are."""
    step = -1e-5 * np.abs(apart).min(1) * np.sign(here)
    change = np.log(f(here + step) / np.exp(logs)) - circle.log_g(here + step) + circle.log_g(here)
    return np.asarray(here - 1 / (change / step - (1 / apart).sum(1) + 1))


def _merge(f: _Function, circle: _Circle, z: NDArray, doubtful: NDArray) -> None:
    """Find the least ring about each doubtful zero on which f is as z predicts. Rings that meet are one zero."""

    def misfit(points: NDArray, log_g: NDArray) -> NDArray:
        ratio = np.log(f(points)) - log_g - sum(np.log(points - zero) for zero in z)
        return np.log(np.exp(ratio))

    here = z[doubtful]
    scale = np.abs(here) + np.sort(np.abs(here[:, None] - np.append(z, 1)))[:, 1] + _UNDERFLOW
    radii = np.minimum(scale[:, None] * _LADDER, (1 - np.abs(here))[:, None] / 2)
    points = here[:, None, None] + radii[..., None] * _ring(3)
    fits = (np.abs(misfit(points, circle.log_g(here)[:, None, None])) < 0.25).all(-1)
    blur = np.where(fits, radii, np.inf).min(1)
    linked = np.abs(here[:, None] - here) <= blur[:, None] + blur
    while ((wider := linked @ linked) != linked).any():
        linked = wider
    for group in np.unique(linked, axis=0):
        members, centre = doubtful[group], here[group].mean()
        extent = (np.abs(here - centre) + blur)[group].max()
        sure = extent < 10 * _BLUR ** (1 / len(members))
        if sure and len(members) > 1 and extent > _SHARP:  # their sum is sharp, though each is blurred
            room = min(1 - abs(centre), np.abs(np.delete(z, members) - centre).min(initial=1))
            ring = 0.7 * room * _ring(128)
            off = misfit(centre + ring, circle.log_g(centre + ring))
            sure = np.abs(off).max() < 0.25 and np.abs(z[members] - centre).max() < room / 2
            centre -= (off * ring).mean() / len(members)
        if not sure:
            raise _Refusal(
                f"rounding in f hides the place of the zeros near z = {here[group][0]:.3g}; write f without "
                "cancellation, as in factors"
            )
        z[members] = centre * (abs(centre) > min(extent, 10 * _EPSILON))
