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
}
_METHODS = {"solve": METHODS, "check": CHECKED_METHODS, "passage": PASSAGE_METHODS}
_SCRIPT = "The queue or Schedule that a Python file defines. Write FILE.py:NAME to choose one of several."
_EXAMPLE = """example:
  transient solve mm1 --arrival-rate 0.9 --service-rate 1 --t 0:20:11 --plot out.pdf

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
            summary = _SCRIPT if model is script else models.summary(model)
            leaf = choices.add_parser(
                name, help=summary.replace("%", "%%"), description=f"{purpose} {summary}"
            )
            if name != named:
                continue
            leaf.set_defaults(model=model)
            if model is not script:
                _add_model(leaf.add_argument_group("the model"), model)
            _add_question(leaf.add_argument_group("the question"), command)
            _add_output(leaf.add_argument_group("output (a FILE of - is standard output)"), command)
    return parser


def _add_model(group: Any, model: Any) -> None:
    for parameter in models.parameters(model) or ():
        group.add_argument(
            flag(parameter.name),
            type=_explaining(parameter.read),
            metavar=parameter.placeholder,
            required=parameter.required,
            default=argparse.SUPPRESS,
            help=parameter.description.replace("%", "%%"),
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
    add("--t", type=times, metavar="TIMES", required=True, help=f"{values.TIMES}.")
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
        help="The level at t = 0, the probabilities of the levels 0,1,2,... or 'steady'. Default: 0.",
    )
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
    add("--force", action="store_true", help="Write the files even if the result failed.")
    add("--quiet", action="store_true", help="Print no table.")
