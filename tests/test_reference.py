"""Every public name is in the manual's reference, and every argument is in its docstring."""

import dataclasses
import inspect
import re
from pathlib import Path

import pytest

import inversion
import transient
import transient.laws
import transient.plots

REFERENCE = (Path(__file__).parents[1] / "docs" / "reference.md").read_text(encoding="utf-8")
CODE = re.findall(r"`([^`]+)`", REFERENCE)
EXPORTS = {
    name: getattr(module, name)
    for module in (inversion, transient, transient.laws, transient.plots)
    for name in module.__all__
}
CLASSES = {name: value for name, value in EXPORTS.items() if inspect.isclass(value)}
RESULTS = {
    "Check",
    "Curve",
    "Inversion",
    "Paths",
    "Plan",
    "Solution",
    "SteadyState",
    "Totals",
    "Workload",
}  # never built by hand


def members(cls):
    """The public names that the package's own classes give to `cls`."""
    own = [base for base in cls.__mro__ if base.__module__.partition(".")[0] in ("inversion", "transient")]
    names = {name for base in own for name in vars(base)}
    names |= {field.name for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    return sorted(name for name in names if not name.startswith("_"))


def callables():
    """What a user calls, by qualified name, so that an inherited method counts once."""
    found = [value for value in EXPORTS.values() if inspect.isfunction(value)]
    for name, cls in CLASSES.items():
        if name not in RESULTS and not issubclass(cls, Exception) and not inspect.isabstract(cls):
            found.append(cls)
        found += filter(callable, (getattr(cls, member, None) for member in members(cls)))
    return {function.__qualname__: function for function in found}


def parameters(function):
    return [p for p in inspect.signature(function).parameters.values() if p.name != "self"]


def described(thing, section):
    """The names that have an entry, with some text under it, in a section of a numpydoc docstring."""
    body = re.search(
        rf"^{section}\n-+\n(.*?)(?=^\w+\n-+$|\Z)", inspect.getdoc(thing), re.MULTILINE | re.DOTALL
    )
    entries = re.findall(r"^(\w[\w, ]*?)(?: ?: .*)?\n +\S", body[1] if body else "", re.MULTILINE)
    return {name for entry in entries for name in entry.split(", ")}


def written(function):
    """The call as the reference writes it. It says in words that a constructor takes keywords only."""
    bare = [p.replace(annotation=p.empty) for p in parameters(function)]
    call = function.__name__ + str(inspect.Signature(bare)).replace("'", '"')
    return call.replace("(*, ", "(") if inspect.isclass(function) else call


def test_every_public_name_is_in_the_reference():
    names = {*EXPORTS, *(member for cls in CLASSES.values() for member in members(cls))}
    assert names - set(re.findall(r"\w+", " ".join(CODE))) == set()


def test_the_reference_shows_the_true_signatures():
    calls = set(map(written, callables().values()))
    assert calls - {re.sub(r"^\w+\.", "", code) for code in CODE} == set()


@pytest.mark.parametrize("name", callables())
def test_every_argument_is_documented(name):
    function = callables()[name]
    assert inspect.getdoc(function)
    assert described(function, "Parameters") == {p.name for p in parameters(function)}


@pytest.mark.parametrize("name", sorted(RESULTS))
def test_every_attribute_of_a_result_is_documented(name):
    cls = CLASSES[name]
    attributes = {member for member in members(cls) if not inspect.isfunction(getattr(cls, member, None))}
    assert described(cls, "Attributes") == attributes
