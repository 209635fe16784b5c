"""The models that the command offers, and their flags, all read from the exported classes."""

import dataclasses
import inspect
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import transient
from transient.cli import values
from transient.queue import Queue

# The first of these words in a field's annotation decides how its flag is read.
_READERS: dict[str, tuple[Callable[[str], Any], str, str]] = {
    "Law": (values.law, "LAW", values.LAW),
    "Mapping": (values.batch, "BATCH", values.BATCH),
    "float": (values.number, "X", ""),
    "int": (values.number, "N", ""),
}


class Parameter(NamedTuple):
    """One keyword of a model's constructor."""

    name: str
    read: Callable[[str], Any]
    placeholder: str
    description: str
    required: bool


class Stepwise(tuple[float, ...]):
    """A parameter's value in each step of a schedule."""


def _numbers(text: str) -> float | Stepwise:
    return Stepwise(values.numbers(text)) if "," in text else values.number(text)


def built_in() -> dict[str, Any]:
    """By short name, the exported models whose parameters can all be typed, which a function cannot."""
    exported = (getattr(transient, name) for name in transient.__all__)
    models = [
        one for one in exported if isinstance(one, type) and issubclass(one, Queue) and one is not Queue
    ]
    return dict(sorted((short_name(one.__name__), one) for one in models if parameters(one) is not None))


def _keywords(model: Any) -> list[str]:
    return (
        [field.name for field in dataclasses.fields(model) if field.init]
        if dataclasses.is_dataclass(model)
        else []
    )


def made(model: Any, given: Mapping[str, Any]) -> Queue:
    """The queue with those of the `given` values that are its parameters."""
    names = _keywords(model)
    if "servers" in names and "servers" not in given:  # They are yet to be chosen.
        given = {**given, "servers": 1}
    return model(**{name: given[name] for name in names if name in given})


def settings(queue: Any) -> dict[str, Any]:
    """The values of the parameters of a queue or a schedule."""
    if not isinstance(queue, Queue):
        steps = [
            {"duration": duration, "model": type(one).__name__, "parameters": settings(one)}
            if isinstance(one, Queue)
            else {"duration": duration, "function": one}
            for duration, one in queue.steps
        ]
        return {"steps": steps, "repeat": queue.repeat, "shift_end": queue.shift_end}
    return {name: getattr(queue, name) for name in _keywords(queue)}


def short_name(name: str) -> str:
    """WorkingVacationQueue becomes working-vacation."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "-", re.sub(r"(Arrival)?(Queue|System)$", "", name)).lower()


def summary(model: Any) -> str:
    """The first paragraph of the model's docstring."""
    return " ".join((inspect.getdoc(model) or "").split("\n\n")[0].replace("`", "").split())


def parameters(model: Any, *, stepwise: bool = False) -> list[Parameter] | None:
    """The model's parameters, or None if one of them has no written form."""
    found, described = [], _descriptions(model)
    for field in dataclasses.fields(model):
        if not field.init:
            continue
        word = next((word for word in _READERS if re.search(rf"\b{word}\b", str(field.type))), None)
        if word is None or "Callable" in str(field.type):
            return None
        read, placeholder, forms = _READERS[word]
        read = _numbers if stepwise and read is values.number else read
        description = described.get(field.name, "") + (f" Write {forms}." if forms else "")
        required = field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING
        if field.default not in (dataclasses.MISSING, None):
            description += f" Default: {field.default}."
        found.append(Parameter(field.name, read, placeholder, description, required))
    return found


def _descriptions(model: Any) -> dict[str, str]:
    """What the numpydoc docstring says of each parameter."""
    entries = re.findall(
        r"^(\w[\w, ]*?)(?: : .*)?\n((?: +.*\n?)+)", inspect.getdoc(model) or "", re.MULTILINE
    )
    return {
        name: " ".join(text.replace("`", "").split()) for names, text in entries for name in names.split(", ")
    }
