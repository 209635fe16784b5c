"""Taking a model from a user's Python file, and tracing errors back to its lines."""

import contextlib
import inspect
import os
import re
import sys
import traceback
import types
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import transient

_MODULE = "__model__"  # not "__main__", so that whatever the file does as a program is passed over


class ScriptError(ValueError):
    """A fault in the user's file. Its message speaks of Python, and not of flags."""


class Script(NamedTuple):
    """A Python file, and perhaps the name of a model in it."""

    path: str
    name: str | None

    def __str__(self) -> str:
        return self.path if self.name is None else f"{self.path}:{self.name}"


def named(word: str) -> Script | None:
    """What FILE.py or FILE.py:NAME stands for, or None if the word has neither form."""
    found = re.fullmatch(r"(?!-)(.+\.py)(?::([^/\\]*))?", word, re.DOTALL | re.IGNORECASE)
    return Script(os.path.expanduser(found[1]), found[2]) if found else None


@contextlib.contextmanager
def running(script: Script) -> Iterator[None]:
    """The setting in which the file, and later its functions, are run. Their errors get a line number."""
    path, argv, place = sys.path, sys.argv, os.path.realpath(script.path)
    # Its folder comes last, so that a file called queue.py does not stand in for Python's own.
    sys.path, sys.argv = [*path, os.path.dirname(place)], [script.path]
    try:
        yield
    except (Exception, SystemExit) as error:
        if isinstance(error, MemoryError) or (fault := _fault(error, place)) is None:
            raise
        raise ScriptError(f"{script.path}, {fault}") from None
    finally:
        sys.path, sys.argv = path, argv
        sys.modules.pop(_MODULE, None)


def _fault(error: BaseException, place: str) -> str | None:
    """The last line of the file that led to this error, with what went wrong."""
    if isinstance(error, SyntaxError) and error.filename == place:
        return f"line {error.lineno or 1}: {type(error).__name__}: {error.msg}"
    line, cause, seen = None, error, set()
    while cause not in seen:
        seen.add(cause)
        for frame, number in traceback.walk_tb(cause.__traceback__):
            line = number if frame.f_code.co_filename == place else line
        cause = cause.__cause__ or cause
    if line is None:
        return None
    what = type(error).__name__ + (f": {error}" if str(error) else "")
    if isinstance(error, SystemExit):
        what = f"the file exits ({what}); put that under if __name__ == '__main__'"
    return f"line {line}: " + ". ".join([what, *getattr(error, "__notes__", ())])


def load(script: Script, *, of_rate: bool = False) -> Any:
    """Run the file, inside `running`, for its queue or schedule, or else for its function of the arrival rate."""
    place = os.path.realpath(script.path)
    try:
        with open(place, "rb") as file:
            source = file.read()
    except OSError as error:
        raise ScriptError(f"cannot read {script.path}: {error.strerror}") from None
    if b"\0" in source:
        raise ScriptError(f"{script.path} is not Python source; save it as UTF-8 text")
    module = sys.modules[_MODULE] = types.ModuleType(_MODULE)
    module.__file__ = place
    # Neither a change of folder nor a filter of warnings outlasts the file.
    with contextlib.chdir(os.curdir), warnings.catch_warnings():
        exec(compile(source, place, "exec", dont_inherit=True), vars(module))
        return (_function if of_rate else _model)(script, vars(module))


def _is_model(value: object) -> bool:
    return isinstance(value, transient.Queue | transient.Schedule)


def _needs(function: Any, *arguments: object) -> str | None:
    """Why a call with these arguments would fail, if it would."""
    try:
        inspect.signature(function).bind(*arguments)
    except (TypeError, ValueError) as error:
        return str(error)
    return None


def _functions(names: dict[str, Any], *arguments: object) -> list[str]:
    """The file's own public functions that take these arguments."""
    return [
        name
        for name, value in names.items()
        if inspect.isfunction(value) and value.__module__ == _MODULE
        if not (name.startswith("_") or _needs(value, *arguments))
    ]


def _chosen(script: Script, names: dict[str, Any], offered: list[str], lack: str) -> str:
    """The name that was given, or else the only one on offer."""
    if script.name is None and not offered:
        raise ScriptError(f"{script.path} defines no {lack}")
    if script.name is None and len(offered) > 1:
        raise ScriptError(
            f"{script.path} has several models ({', '.join(offered)}); name one, as in {script.path}:{offered[-1]}"
        )
    name = offered[0] if script.name is None else script.name
    if name not in names:
        raise ScriptError(
            f"{script.path} does not define {name!r}; it has {', '.join(offered) or 'no model'}"
        )
    return name


def _function(script: Script, names: dict[str, Any]) -> Any:
    wanted = "function from an arrival rate to a queue, which --counts needs"
    name = _chosen(script, names, _functions(names, 1.0), wanted)
    if not callable(names[name]) or _needs(names[name], 1.0):
        raise ScriptError(f"{script.path}:{name} is no {wanted}")
    return names[name]


def _model(script: Script, names: dict[str, Any]) -> Any:
    every = {name: id(value) for name, value in names.items() if _is_model(value)}
    public = {name: key for name, key in every.items() if not name.startswith("_")}
    distinct = {key: name for name, key in (public or every).items()}
    lack = (
        "queue or Schedule; assign one to a name, outside any test of __name__, or return it from a function "
        "that needs no arguments"
    )
    name = _chosen(script, names, [*distinct.values()] or _functions(names), lack)
    value, verb = names[name], "is"
    if callable(value) and not _is_model(value):
        if reason := _needs(value):
            raise ScriptError(f"{script.path}:{name} must need no arguments ({reason}); give them defaults")
        value, verb = value(), "returns"
    if not _is_model(value):
        raise ScriptError(
            f"{script.path}:{name} {verb} {value!r:.60}, which is neither a queue nor a Schedule"
        )
    return value
