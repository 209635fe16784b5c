"""The queue or the schedule that the flags describe: with typed steps, or with a step for each interval of a file."""

from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import transient
from transient.cli import models
from transient.numerics import arguments

READING = (
    "column", "unit", "time", "gaps", "repeats", "sheet", "delimiter", "decimal", "encoding", "day_first",
    "skip_lines", "skip_empty", "summary_rows",
)  # fmt: skip


def described(options: Namespace, loaded: Any) -> tuple[Any, Sequence[str]]:
    """The model, and the time at which each step starts as a file of counts has it.

    `loaded` is what the user's Python file gave, if there is one.
    """
    given = {name: value for name, value in vars(options).items() if value is not None}
    lists = {name: value for name, value in given.items() if isinstance(value, models.Stepwise)}
    labels: Sequence[str] = ()

    def queue(i: int, **rate: float) -> Any:
        return models.made(options.model, given | {name: each[i] for name, each in lists.items()} | rate)

    if "counts" not in given and (stray := [name for name in READING if name in given]):
        raise ValueError(f"{stray[0]} says how to read --counts; give that too, or leave it out")
    if "counts" in given:
        lengths, rates, labels = _counts(given)
        _check_lengths(lists, len(lengths), "intervals of --counts")
        made = [
            queue(i, arrival_rate=rate) if loaded is None else loaded(rate) for i, rate in enumerate(rates)
        ]
        if wrong := [one for one in made if not isinstance(one, transient.Queue)]:
            raise TypeError(f"the function in {options.model} must return a queue, not {wrong[0]!r:.60}")
        steps = list(zip(lengths, made, strict=True))
    elif "durations" in given:
        lengths = [arguments.number("durations", one, infinite=True) for one in options.durations]
        lengths *= max(map(len, lists.values()), default=1) if len(lengths) == 1 else 1
        _check_lengths(lists, len(lengths), "steps")
        steps = [(length, queue(i)) for i, length in enumerate(lengths)]
    elif lists:
        name, each = next(iter(lists.items()))
        raise ValueError(
            f"{name} has {len(each)} values; give one number, or the length of each step as --durations"
        )
    else:
        return _adjusted(queue(0) if loaded is None else loaded, given), labels
    return transient.Schedule(steps, **_manner(given)), labels


def _manner(given: dict[str, Any]) -> dict[str, Any]:
    return {name: given[name] for name in ("repeat", "shift_end") if name in given}


def _adjusted(model: Any, given: dict[str, Any]) -> Any:
    """A model that was stated whole, with what the flags add to it."""
    manner = _manner(given)
    if not isinstance(model, transient.Queue):
        own = {"repeat": model.repeat, "shift_end": model.shift_end}
        return transient.Schedule(model.steps, **own | manner) if manner else model
    if given["command"] == "staff" and "between" in given:
        from transient.questions.totals.sums import read_periods

        return transient.Schedule([(read_periods(given["between"])[-1], model)], **manner)
    if manner:
        raise ValueError(f"{next(iter(manner))} needs a schedule; give --durations or --counts")
    return model


def _check_lengths(lists: dict[str, Any], count: int, what: str) -> None:
    for name, each in lists.items():
        if len(each) != count:
            raise ValueError(
                f"{name} has {len(each)} values; give one, or one for each of the {count:,} {what}"
            )


def _counts(given: dict[str, Any]) -> tuple[list[float], list[float], Sequence[str]]:
    """The lengths, arrival rates and labels of the intervals, as `Schedule.from_counts` finds them."""
    from transient.files.counts import read_counts

    if "arrival_rate" in given:
        raise ValueError("arrival_rate comes from --counts; leave it out")
    if "unit" not in given:
        raise ValueError("counts needs --unit, the unit of time of your rates and times: s, min, h or day")
    try:
        lengths, counts, labels = read_counts(
            given["counts"], **{name: given[name] for name in READING if name in given}
        )
    except OSError as error:
        raise ValueError(f"counts {given['counts']!r}: {error.strerror or error}") from None
    except ImportError as error:
        raise ValueError(str(error)) from None
    return lengths.tolist(), (counts / lengths).tolist(), labels
