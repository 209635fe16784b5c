"""The grammar of the command line."""

import argparse
import re
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import transient
from transient.cli import models, scripts, values
from transient.numerics.kernels import COMPILED
from transient.questions.check import CHECKED_METHODS
from transient.questions.passage import PASSAGE_METHODS
from transient.questions.probabilities import METHODS

_COMMANDS = {
    "solve": "Compute the probability of each level over time.",
    "check": "Compare the solution with the forward equations.",
    "steady": "Compute the steady state.",
    "passage": "Compute the chance that a level has been reached by each time.",
    "waiting": "Compute the chance that one who arrives at each time waits at most x.",
    "totals": "Compute the average level, and what becomes of those who arrive, in each period.",
    "staff": "Choose the fewest servers for each period that answer a share of the arrivals in time.",
}
_METHODS = {"solve": METHODS, "check": CHECKED_METHODS, "passage": PASSAGE_METHODS}
_SCRIPT = "The queue or Schedule that a Python file defines. Write FILE.py:NAME to choose one of several."
_EXAMPLE = """examples:
  transient solve mm1 --arrival-rate 0.9 --service-rate 1 --t 0:20:11 --plot out.pdf
  transient staff mmc --counts calls.csv --unit min --service-rate 0.25 --within 0.5 --share 0.8 --plot plan.pdf

exit status: 0 done, 1 output could not be written, 2 bad input, 3 not converged, 4 check failed"""


class _Parser(argparse.ArgumentParser):
    """Raises its complaints, takes no abbreviations, and reads -1:5:3 as a value that can be criticised."""

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf)")

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message.removeprefix('argument ')} (see {self.prog} --help)")


def flag(name: str) -> str:
    """The flag of a keyword."""
    return "--" + name.replace("_", "-")


def _explaining(read: Callable[[str], Any]) -> Callable[[str], Any]:
    """Let the reader's own message through, which argparse would replace by "invalid value"."""

    def explaining(text: str) -> Any:
        try:
            return read(text)
        except (ValueError, TypeError, OverflowError, OSError) as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return explaining


def build(words: Sequence[str]) -> argparse.ArgumentParser:
    """The parser of ``transient COMMAND MODEL FLAGS``. Only the command and the model in `words` get their flags."""
    parser = _Parser(
        prog="transient",
        description=transient.__doc__,
        epilog=_EXAMPLE,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    kernels = "compiled" if COMPILED else "NumPy"
    parser.add_argument(
        "--version", action="version", version=f"transient {transient.__version__} ({kernels} kernels)"
    )
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    asked, named, *_ = [*(word for word in words if word != "--"), "", ""]
    script = scripts.named(named)
    for command, purpose in _COMMANDS.items():
        choices = commands.add_parser(command, help=purpose, description=purpose).add_subparsers(
            title="models", metavar="MODEL", required=True
        )
        offered = models.built_in() | {named if script else "FILE.py": script} if command == asked else {}
        for name, model in offered.items():
            if command == "staff" and isinstance(model, type) and not issubclass(model, transient.MMc):
                continue
            summary = _SCRIPT if model is script else models.summary(model)
            leaf = choices.add_parser(
                name, help=summary.replace("%", "%%"), description=f"{purpose} {summary}"
            )
            if name != named:
                continue
            leaf.set_defaults(model=model)
            counted = any(word.partition("=")[0] == "--counts" for word in words)
            if model is not script:
                _add_model(leaf.add_argument_group("the model"), model, command, counted)
            if command != "steady":
                _add_schedule(leaf, None if model is script else model)
            _add_question(leaf.add_argument_group("the question"), command)
            _add_output(leaf.add_argument_group("output (a FILE of - is standard output)"), command)
    return parser


def _add_model(group: Any, model: Any, command: str, counted: bool) -> None:
    for parameter in models.parameters(model, stepwise=command != "steady") or ():
        chosen = command == "staff" and parameter.name == "servers"
        description = (
            "The staff outside the periods, if they leave any time out." if chosen else parameter.description
        )
        group.add_argument(
            flag(parameter.name),
            type=_explaining(parameter.read),
            metavar=parameter.placeholder,
            required=parameter.required and not (chosen or (counted and parameter.name == "arrival_rate")),
            help=description.replace("%", "%%"),
        )


def _add_schedule(leaf: Any, model: Any) -> None:
    """The flags of a schedule of this model, or of one from a Python file."""
    group = leaf.add_argument_group("a schedule")
    add, source = group.add_argument, group.add_mutually_exclusive_group().add_argument
    if model is not None:
        source(
            "--durations",
            type=_explaining(values.numbers),
            metavar="X,X,...",
            help="The length of each step, or of all. Any number of the model may then be a list, a value to a step.",
        )
    counted = model is None or any(one.name == "arrival_rate" for one in models.parameters(model) or ())
    if counted:
        source(
            "--counts",
            metavar="FILE",
            help="A table of times and counts, which gives each step its arrival rate.",
        )
    add("--repeat", action="store_true", default=None, help="The steps go round for ever.")
    add(
        "--shift-end",
        choices=("requeue", "finish"),
        help="What becomes of services under way when servers are cut. Default: requeue.",
    )
    if counted:
        _add_reading(leaf.add_argument_group("reading the counts").add_argument)


def _add_reading(add: Any) -> None:
    place, truth = _explaining(values.place), {"type": _explaining(values.truth), "nargs": "?", "const": True}
    add(
        "--unit", choices=("s", "min", "h", "day"), help="The unit of time of your rates and times. Required."
    )
    add("--column", type=place, metavar="COLUMN", help="The counts, by name or by position from 0.")
    add(
        "--time",
        type=_explaining(values.places),
        metavar="COLUMN",
        help="The times; or DATES,TIMES for two columns.",
    )
    add(
        "--gaps",
        choices=("zero", "stretch", "skip"),
        help="For missing rows: count 0, let the one before last longer, or leave the time out.",
    )
    add("--repeats", choices=("sum", "mean", "keep"), help="What to do with rows that have the same time.")
    add("--sheet", type=place, metavar="SHEET", help="A workbook's sheet, by name or by position from 0.")
    add(
        "--delimiter",
        type=lambda text: text.replace(r"\t", "\t"),
        metavar="CHARACTER",
        help=r"The character between cells; '\t' is a tab.",
    )
    add("--decimal", metavar="MARK", help="The decimal mark, a point or a comma.")
    add("--encoding", metavar="NAME", help="The text encoding, such as cp1250.")
    add("--day-first", **truth, metavar="true|false", help="Whether 03/04 is the third of April.")
    add(
        "--skip-lines",
        type=_explaining(values.number),
        metavar="N",
        help="The lines above the data, with the header.",
    )
    add("--skip-empty", **truth, metavar="true|false", help="Leave out rows whose count is empty.")
    add(
        "--summary-rows",
        choices=("drop", "keep"),
        help="What to do with rows that look like totals or means.",
    )


def _add_periods(group: Any, command: str) -> None:
    add, edges, number = (
        group.add_argument,
        group.add_mutually_exclusive_group().add_argument,
        _explaining(values.number),
    )
    edges(
        "--between",
        type=_explaining(values.times),
        metavar="TIMES",
        help=f"The edges of the periods: {values.TIMES}. Default: those of the steps.",
    )
    edges("--period", type=number, metavar="X", help="Cut the schedule into periods of this length.")
    add(
        "--within",
        type=number,
        metavar="X",
        required=command == "staff",
        help="The wait that counts as in time.",
    )
    if command == "staff":
        add(
            "--share",
            type=number,
            metavar="X",
            required=True,
            help="The share to answer in time, such as 0.8.",
        )


def _add_question(group: Any, command: str) -> None:
    add, number = group.add_argument, _explaining(values.number)
    times = _explaining(values.times)
    if command in ("solve", "check", "steady"):
        add(
            "--n-max",
            type=number,
            metavar="N",
            help="The last level. Default: enough to leave a negligible tail.",
        )
    if command == "steady":
        return
    if command in ("totals", "staff"):
        _add_periods(group, command)
    else:
        add("--t", type=times, metavar="TIMES", required=True, help=f"{values.TIMES}.")
    computed = "" if command == "staff" else "; or 'steady', or with --repeat 'periodic'"
    if command == "passage":
        add("--to", type=number, metavar="N", required=True, help="The level to reach or pass.")
        add("--direction", choices=("up", "down"), help="Default: from the start towards that level.")
    if command == "waiting":
        add("--x", type=times, metavar="TIMES", required=True, help="The waits, written like --t.")
    add(
        "--initial",
        type=_explaining(values.initial),
        default=0,
        metavar="START",
        help=f"The level at t = 0, or the probabilities of the levels from 0 up{computed}. Default: 0.",
    )
    if command == "staff":
        return
    add("--phase", metavar="NAME", help="The phase at t = 0. Default: the model's first.")
    if command in _METHODS:
        rare = "" if command == "check" else " With uniformisation, tiny probabilities keep 8 digits."
        add("--method", choices=_METHODS[command], default="auto", help=f"Default: auto.{rare}")
    add(
        "--tol",
        type=number,
        metavar="X",
        help="The error allowed. Default: 1e-9, or 1e-6 if curves have kinks.",
    )
    if command == "solve":
        add("--digits", type=number, metavar="N", help="Compute in high precision, to this many digits.")
    if command == "check":
        add("--seed", type=number, default=0, metavar="N", help="The seed, if it must simulate. Default: 0.")


def _add_output(group: Any, command: str) -> None:
    add = group.add_argument
    add("--csv", metavar="FILE", help="Write the whole table at full precision.")
    add("--json", metavar="FILE", help="Write the whole result and the model's parameters.")
    add("--latex", metavar="FILE", help="Write the printed table as a LaTeX tabular.")
    add("--plot", metavar="FILE", help="Draw the result as .pdf, .png, .svg or .eps.")
    if command == "solve":
        add("--plot-kind", choices=("levels", "mean", "heatmap"), default="levels", help="Default: levels.")
        add(
            "--levels",
            type=_explaining(values.numbers),
            metavar="N,N,...",
            help="The levels to print and draw.",
        )
    if command == "totals":
        add(
            "--figures",
            type=lambda text: text.replace("-", "_").split(","),
            metavar="NAME,...",
            help="The columns to draw. Default: the shares if there is a --within, or else the mean.",
        )
    add("--force", action="store_true", help="Write the files even if the result failed.")
    add("--quiet", action="store_true", help="Print no table.")
