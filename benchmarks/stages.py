"""Where the time of the headline cases goes: the stages of a solve, each replayed by itself."""

from collections.abc import Iterator
from functools import partial
from unittest import mock

import numpy as np

from benchmarks._measure import milliseconds, print_table, race
from benchmarks._rivals import Case
from benchmarks.queues import CASES
from inversion.bounded.series import Sum


def _row(name: str, case: Case) -> list[object]:
    model = type(case.queue)
    with (
        mock.patch.object(model, "_transform", autospec=True, side_effect=model._transform) as transform,
        mock.patch.object(Sum, "add", autospec=True, side_effect=Sum.add) as add,
    ):
        case.solve()
    nodes = np.concatenate([call.args[1] for call in transform.call_args_list])

    def replay(function, spy) -> None:
        for call in spy.call_args_list:
            function(*call.args, **call.kwargs)

    whole, roots, transforms, products = race(
        case.solve,
        partial(getattr(case.queue, "_passage", case.queue._roots), nodes),
        partial(replay, model._transform, transform),
        partial(replay, Sum.add, add),
    )
    shares = roots, transforms - roots, products, whole - transforms - products
    return [name, len(nodes), milliseconds(whole), *(f"{share / whole:.0%}" for share in shares)]


def _rows() -> Iterator[list[object]]:
    return (_row(name, case) for name, case in CASES.items())


def main() -> None:
    header = ("case", "nodes", "time", "roots", "levels", "sums", "the rest")
    print_table("The stages of a solve", header, _rows())
