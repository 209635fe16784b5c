import mpmath
import numpy as np
import pytest

from transient import MG1, InterruptedArrivalQueue, MMc, StartupQueue
from transient.engines.forward.generator import Generator
from transient.laws import Deterministic, Erlang, Exponential
from transient.model.chain import Chain


def taylor(queue, t, levels):
    """e^{Qt} from an empty start by its Taylor series, for rates that print exactly; [n, phase]."""
    chain = Chain(queue._rules)
    moves = Generator(chain.transitions(levels), levels, chain.width).matrix().tocoo()
    rates = [
        (i, j, mpmath.mpf(f"{x:.12g}")) for i, j, x in zip(moves.row, moves.col, moves.data, strict=True)
    ]
    term = np.zeros(moves.shape[0], object)
    term[0] = 1
    total = term.copy()
    for k in range(1, 90):
        following = np.zeros_like(term)
        for i, j, rate in rates:
            following[j] += term[i] * rate * t / k
        term = following
        total += term
    return chain.collapse(total[:-1].reshape(levels, -1))


@pytest.mark.parametrize(
    ("queue", "n_max"),
    [
        (
            InterruptedArrivalQueue(
                arrival_rate=0.1, service_rate=1.1, off_rate=0.7, on_rate=0.4, batch={1: 0.3, 2: 0.7}
            ),
            3,
        ),
        (StartupQueue(arrival_rate=0.1, service=Erlang(2, 1), threshold=2, startup_rate=0.3), 8),
        (MMc(arrival_rate=0.1, service_rate=0.7, servers=3), 5),
    ],
)
def test_every_probability_has_its_digits(queue, n_max):
    solution = queue.solve([0, 0.3], n_max=n_max, digits=30)
    assert mpmath.mp.dps == 15
    assert solution.converged.all()
    with mpmath.workdps(80):
        exact = taylor(queue, mpmath.mpf("0.3"), 36)
        assert (abs(solution.joint[1] - exact[: n_max + 1]) <= 1e-30 * exact[: n_max + 1] + 1e-60).all()
        assert abs(solution.tail[1] - exact[n_max + 1 :].sum()) < 1e-35
        assert abs(solution.mean[1] - np.arange(36) @ exact.sum(axis=1)) < 1e-30
        assert solution.p[0, 0] == 1


def test_default_levels_leave_a_tail_below_the_last_digit():
    solution = MG1(arrival_rate=0.1, service=Exponential(1)).solve(1, digits=15)
    assert solution.tail < 1e-15 < solution.tail + solution.p[-2:].sum()


def test_where_digits_is_not_offered():
    with pytest.raises(ValueError, match="digits is not offered"):
        MG1(arrival_rate=0.1, service=Deterministic(1)).solve(1, digits=20)
