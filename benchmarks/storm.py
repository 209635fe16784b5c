"""M/M/1 at a load of 0.9 beside the model checker Storm.

Storm gets its model ready built, on the fewest levels that come within 1e-8. It runs at its default precision.
"""

import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import stormpy
from stormpy import developer

from benchmarks._measure import milliseconds, print_table, race, ratio
from benchmarks._rivals import Case, fewest_levels, truth
from transient import MM1

QUEUE = MM1(arrival_rate=0.9, service_rate=1)
_MODEL = """ctmc
module queue
  n : [0..{top}] init 0;
  <> n < {top} -> 0.9 : (n' = n + 1);
  <> n > 0 -> 1 : (n' = n - 1);
endmodule
"""


def _program(top: int):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "queue.sm")).write_text(_MODEL.format(top=top))
        return stormpy.parse_prism_program(path)


def _distribution(t: float) -> tuple[Callable, Callable]:
    case = Case(QUEUE, np.array([t]), 99)
    levels = len(fewest_levels(case, *truth(case)).start)
    model = stormpy.build_model(_program(levels - 1))
    anywhere, nowhere = (developer.storage.BitVector(levels, bit) for bit in (True, False))
    environment, start, rates = stormpy.Environment(), model.initial_states_as_bitvector, model.exit_rates

    def theirs() -> list[float]:
        chain = model.transition_matrix, start, anywhere, nowhere, rates
        return developer.compute_all_transient_probabilities(environment, *chain, t)[:100]

    return lambda: QUEUE.solve(t, n_max=min(levels - 1, 99)).p, theirs


def _passage(times: list[float]) -> tuple[Callable, Callable]:
    program = _program(5)
    questions = [stormpy.parse_property(f"P=? [F<={t} n=5]", program) for t in times]
    model = stormpy.build_model(program, questions)
    return (
        lambda: QUEUE.first_passage(times, 5).value,
        lambda: [stormpy.model_checking(model, question).get_value(0) for question in questions],
    )


def _rows() -> Iterator[list[str]]:
    works = {
        "the distribution at t = 10": _distribution(10),
        "the distribution at t = 10,000": _distribution(10_000),
        "a passage to level 5, by t = 10": _passage([10]),
        "the same by 200 times up to 100": _passage(np.linspace(0.5, 100, 200).tolist()),
    }
    for name, (ours, theirs) in works.items():
        times = race(ours, theirs)
        yield [
            name,
            *map(milliseconds, times),
            ratio(times[1] / times[0]),
            f"{np.abs(ours() - theirs()).max():.0e}",
        ]


def main() -> None:
    developer.set_log_level(developer.LogLevel.ERR)
    print_table("M/M/1 beside Storm", ("M/M/1", "ours", "Storm", "ahead", "difference"), _rows())
