"""The table of sizes in the manual states the limits that the code enforces."""

import re
from itertools import repeat
from pathlib import Path

import numpy as np
import pytest

import transient
from inversion import invert, invert_pgf, invert_pgf_transform
from transient import (
    MG1,
    MM1,
    GIMc,
    InterruptedArrivalQueue,
    MarkovQueue,
    MergedLossSystem,
    MMc,
    Schedule,
    sweep,
)
from transient.laws import Deterministic, Empirical, Erlang, Exponential

PAGE = (Path(__file__).parents[1] / "docs" / "limits.md").read_text(encoding="utf-8")
QUEUE = MM1(arrival_rate=0.8, service_rate=1)


def batches(batch):
    return InterruptedArrivalQueue(arrival_rate=1, service_rate=1, off_rate=1, on_rate=1, batch=batch)


def jumping(jump, repeats_from):
    def moves(n, phase):
        yield n + jump, phase, 1
        yield max(n - 1, 0), phase, min(n, 1)

    return MarkovQueue(phases=["open"], moves=moves, repeats_from=repeats_from)


@pytest.mark.parametrize(
    ("row", "too_much"),
    [
        ("a level", lambda: QUEUE.solve(1, n_max=1_000_001)),
        ("probabilities in one result", lambda: QUEUE.solve(range(1000), n_max=100_000)),
        ("servers of `MMc` that", lambda: MMc(arrival_rate=9e5, service_rate=1, servers=10**6).solve(1)),
        ("the steps of a `Schedule`", lambda: Schedule([(1, QUEUE)] * 200_001)),
        ("the steps of a `Schedule`", lambda: Schedule([(1, QUEUE)], repeat=True).solve(1e6)),
        ("periods", lambda: QUEUE.totals(range(100_002))),
        ("periods", lambda: Schedule([(3000, QUEUE)]).staffed(range(2002), within=1, share=0.8)),
        ("a batch", lambda: batches(10_001)),
        ("`MGc` with phases:", lambda: transient.MGc(arrival_rate=1, service=Erlang(2, 1), servers=501)),
        ("`MGc` with phases:", lambda: transient.MGc(arrival_rate=1, service=Erlang(8, 1), servers=7)),
        (
            "`MGc` with a fixed",
            lambda: transient.MGc(arrival_rate=1, service=Deterministic(1), servers=2).solve(1e15),
        ),
        (
            "`MGc` with infinitely",
            lambda: transient.MGc(arrival_rate=1e10, service=Erlang(2, 1), servers=np.inf).solve(1),
        ),
        (
            "the servers of `MergedLossSystem`",
            lambda: MergedLossSystem(
                interarrival=Exponential(1), poisson_rate=1, service_rate=1, servers=501
            ),
        ),
        ("your own model: `repeats_from`", lambda: jumping(1, 200_001)),
        ("your own model: `repeats_from`", lambda: QUEUE.first_passage(1, to=200_001)),
        ("inversion without clocks", lambda: jumping(513, 1).solve(1, method="euler")),
        ("the servers of `GIMc`", lambda: GIMc(interarrival=Exponential(1), service_rate=1, servers=10_001)),
        (
            "moves out of",
            lambda: MarkovQueue(phases=[0], moves=lambda n, _: repeat((0, 0, 1)), repeats_from=0),
        ),
        ('`method="uniformisation"`: its', lambda: QUEUE.solve(1e10, method="uniformisation")),
        ("numbers in `t`", lambda: QUEUE.solve(range(10**9))),
        ("both of those", lambda: batches(1000).first_passage(1, to=50_000)),
        ("`solve(digits", lambda: batches(1).solve(1, digits=101)),
        ("`solve(digits", lambda: batches(1).solve(1, n_max=2001, digits=20)),
        (
            '`method="ode"` and',
            lambda: batches(dict.fromkeys(range(1000), 1e-3)).solve(1, 100_000, method="ode"),
        ),
        ('`method="ode"` and', lambda: MG1(arrival_rate=0.8, service=Erlang(1001, 1)).solve(1, method="ode")),
        ("a level", lambda: MM1(arrival_rate=2, service_rate=1).check(1e7, n_max=5)),
        ("`check` by simulation", lambda: MG1(arrival_rate=0.8, service=Deterministic(1)).check(1e5)),
        ("`simulate`", lambda: QUEUE.simulate(1e7)),
        ("`simulate`", lambda: QUEUE.simulate(range(26), paths=1_000_000)),
        ("`waiting_cdf` |", lambda: QUEUE.waiting_cdf(np.arange(1e4), np.arange(1001))),
        ("points in a `sweep`", lambda: sweep(dict, {"a": range(1001), "b": range(1000)})),
        ("the samples of `Empirical`", lambda: Empirical(range(50_000_001))),
        ("`invert` |", lambda: invert(lambda s: 1 / s, 1, digits=1001)),
        ("`invert_pgf`", lambda: invert_pgf(lambda z: z, 1_000_001)),
        ("`invert_pgf_transform`", lambda: invert_pgf_transform(lambda s, z: z / s, 1, 100_001)),
        ("`invert_pgf_transform`", lambda: invert_pgf_transform(lambda s, z: z / s, 1, range(5001))),
        ("`roots_in_disc`", lambda: transient.roots_in_disc(lambda s, z: z**501, 1)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_the_limit_in_the_manual(row, too_much):
    (line,) = (line for line in PAGE.splitlines() if line.startswith(f"| {row}"))
    with pytest.raises(ValueError) as refusal:
        too_much()
    stated, named = (
        set(re.findall(r"\d+", text.replace(",", ""))) for text in (line.split("|")[2], str(refusal.value))
    )
    assert stated & named
