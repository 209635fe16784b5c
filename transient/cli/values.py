"""Reading the values of flags: numbers, times, batches and laws. The library checks their ranges."""

import ast
import inspect
import math
import os
import re
import shlex
import warnings
from contextlib import suppress
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transient import laws

MOST_TIMES = 1_000_000

TIMES = "FIRST:LAST:COUNT, log:FIRST:LAST:COUNT or a list such as 1,2,5"
BATCH = "a size, SIZE:PROBABILITY pairs such as 1:0.5,2:0.5, or a discrete scipy.stats law such as geom:0.5"
LAW = (
    "exponential:RATE, erlang:STAGES,MEAN, deterministic:VALUE, hyperexponential:[P,...],[RATE,...], "
    "a scipy.stats law such as gamma:2,scale=0.5, a data file as PATH, PATH:COLUMN or PATH:COLUMN,unit=min, "
    "or fit:PHASES:LAW for a phase-type law close to any of those"
)


def number(text: str) -> float:
    """A number, which is an int if it was written as one."""
    try:
        return int(text) if text.strip().lstrip("+-").isdecimal() and len(text) < 19 else float(text)
    except ValueError:
        raise ValueError(f"{text!r} is not a number") from None


def numbers(text: str) -> list[float]:
    """Numbers separated by commas."""
    return [number(part) for part in text.split(",")]


def times(text: str) -> NDArray[np.float64]:
    """The times that `TIMES` describes."""
    parts = text.split(":")
    if len(parts) == 1:
        return np.array(numbers(text), float)
    log = "log" in (parts[0], parts[-1])
    if log:
        parts.remove("log")
    if len(parts) != 3:
        raise ValueError(f"write {TIMES}, not {text!r}")
    first, last, count = map(number, parts)
    if not (math.isfinite(first) and math.isfinite(last)):
        raise ValueError(f"FIRST and LAST must be finite in {text!r}")
    least = 1 if first == last else 2
    if not (least <= count <= MOST_TIMES and count == int(count)):
        raise ValueError(
            f"COUNT in FIRST:LAST:COUNT must be a whole number from {least} to {MOST_TIMES:,}, not {parts[2]}"
        )
    if log:
        if min(first, last) <= 0:
            raise ValueError(f"log-spaced times must be above 0, unlike those of {text!r}")
        return np.array([float(f"{x:.14g}") for x in np.geomspace(first, last, int(count))])
    # Exact arithmetic makes 0:1:11 hold 0.3 and not 0.30000000000000004, which matters at a jump.
    a, b, steps = Fraction(str(first)), Fraction(str(last)), max(int(count) - 1, 1)
    unit = math.lcm(a.denominator, b.denominator)
    start, rise = int(a * unit) * steps, int((b - a) * unit)
    return np.array([(start + i * rise) / (unit * steps) for i in range(int(count))])


def initial(text: str) -> Any:
    """A level, the probabilities of the levels 0, 1, 2, …, "steady" or "periodic"."""
    return text if text in ("steady", "periodic") else numbers(text) if "," in text else number(text)


def place(text: str) -> str | int:
    """A column or a sheet, by name or by position."""
    return int(text) if text.isdecimal() else text


def places(text: str) -> str | int | tuple[str | int, ...]:
    """One column, or two with a comma between them."""
    return tuple(place(part.strip()) for part in text.split(",")) if "," in text else place(text)


def truth(text: str) -> bool:
    """True or false."""
    if text.lower() not in ("true", "false"):
        raise ValueError(f"write true or false, not {text!r}")
    return text.lower() == "true"


def batch(text: str) -> Any:
    """The batch that `BATCH` describes."""
    if text[:1].isalpha():
        name, arguments = _split(text)
        if (law := _scipy_law(name, arguments, "rv_discrete")) is None:
            raise ValueError(f"write {BATCH}, not {text!r}")
        return law
    if ":" not in text and "," not in text:
        return number(text)
    pairs = [pair.split(":") for pair in text.split(",")]
    if any(len(pair) != 2 for pair in pairs):
        raise ValueError(f"write {BATCH}, not {text!r}")
    sizes = {number(size): number(probability) for size, probability in pairs}
    if len(sizes) < len(pairs):
        raise ValueError(f"{text!r} lists a size twice")
    return sizes


def law(text: str) -> Any:
    """The law that `LAW` describes. Ours may be shortened, as in exp:2."""
    if _is_data(text):
        return _from_file(text, "")
    name, arguments = _split(text)
    if name == "fit":
        return _fitted(*arguments.partition(":")[::2])
    ours = {word.lower(): getattr(laws, word) for word in laws.__all__ if word != "Law"}
    key = name.lower().replace("-", "")
    if key in ours:
        return _build(key, ours[key], arguments)
    for colon in reversed([found.start() for found in re.finditer(":", text)]):
        if _is_data(text[:colon]):
            return _from_file(text[:colon], text[colon + 1 :])
    if (frozen := _scipy_law(name, arguments, "rv_continuous")) is not None:
        return frozen
    matches = [word for word in ours if len(key) >= 3 and word.startswith(key)]
    if len(matches) != 1:
        raise ValueError(f"{text!r} is neither a law nor a file; write {LAW}")
    return _build(matches[0], ours[matches[0]], arguments)


def _fitted(phases: str, text: str) -> Any:
    if not (phases.isdecimal() and text):
        raise ValueError("write fit:PHASES:LAW, such as fit:8:lognorm:0.7 or fit:8:times.csv")
    fit = laws.PhaseType.fit(given := law(text), int(phases))
    vars(fit)["_file"] = source(given)
    return fit


def _is_data(path: str) -> bool:
    path = os.path.expanduser(path)
    return os.path.exists(path) and not os.path.isdir(path)


def _split(text: str) -> tuple[str, str]:
    """The name and the arguments of NAME:ARGUMENTS or NAME(ARGUMENTS)."""
    call = re.fullmatch(r"([\w.-]+)\((.*)\)", text.strip(), re.DOTALL)
    return (call[1], call[2]) if call else text.partition(":")[::2]


def _literals(text: str) -> tuple[list[Any], dict[str, Any]]:
    """Arguments written as in Python, of which only literals are read, and nothing is run."""
    try:
        call = ast.parse(f"f({text})", mode="eval").body
        if isinstance(call, ast.Call) and isinstance(call.func, ast.Name):
            keywords = {str(keyword.arg): ast.literal_eval(keyword.value) for keyword in call.keywords}
            if len(keywords) == len(call.keywords):
                return [ast.literal_eval(argument) for argument in call.args], keywords
    except (SyntaxError, ValueError, TypeError):
        pass
    raise ValueError(f"cannot read {text!r}; write numbers, [lists] or NAME=VALUE, separated by commas")


def _build(name: str, make: Any, text: str) -> Any:
    arguments, keywords = _literals(text)
    signature = inspect.signature(make)
    try:
        signature.bind(*arguments, **keywords)
    except TypeError as error:
        raise ValueError(f"write {name}:{','.join(signature.parameters).upper()} ({error})") from None
    return make(*arguments, **keywords)


def _file_keywords(text: str) -> dict[str, Any]:
    """COLUMN,KEYWORD=VALUE,... where a value needs no quotation marks, since the shell takes them away."""
    known = list(inspect.signature(laws.Empirical.from_file).parameters)[1:]
    if re.match(r"\w+=", text):
        with suppress(ValueError):
            if set(keywords := _literals(text)[1]) <= set(known):
                return keywords
        column, *parts = re.split(r"(?:^|, *)(\w+) *=", text)
    else:
        column, *parts = re.split(rf", *({'|'.join(known)})=", text)
    keywords = {"column": int(column) if column.isdecimal() else column} if column else {}
    for name, value in zip(parts[::2], parts[1::2], strict=True):
        if name not in known or name in keywords:
            raise ValueError(f"a file takes each of {', '.join(known)} at most once, unlike {name!r}")
        try:
            (keywords[name],) = _literals(value)[0]
        except ValueError:
            keywords[name] = {"true": True, "false": False, "\\t": "\t"}.get(value, value)
    return keywords


def _from_file(path: str, text: str) -> Any:
    def with_syntax(message: object) -> str:
        if not re.search(r"\w=", str(message)):
            return str(message)
        form = shlex.quote(f"{path}:{text}{',' * bool(text)}KEYWORD=VALUE")
        return f"{message}; here that is written {form}"

    keywords = _file_keywords(text)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            measured = laws.Empirical.from_file(path, **keywords)
    except (ValueError, ImportError) as error:
        raise ValueError(with_syntax(error)) from None
    for warning in caught:
        warnings.warn(with_syntax(warning.message), warning.category, stacklevel=1)
    vars(measured)["_file"] = os.path.expanduser(path)
    return measured


def source(value: object) -> str | None:
    """The file that a flag's value was read from, if any."""
    return getattr(value, "_file", None)


def _scipy_law(name: str, text: str, kind: str) -> Any:
    """The frozen law, or None if scipy.stats has none of this name and kind."""
    import scipy.stats

    name = name.removeprefix("scipy.").removeprefix("stats.")
    family: Any = getattr(scipy.stats, name, None)
    if not isinstance(family, getattr(scipy.stats, kind)):
        return None
    arguments, keywords = _literals(text)
    shapes = family.shapes.upper().split(", ") if family.shapes else []
    usage = f"write {name}:{','.join([*shapes, 'loc=SHIFT', *['scale=SCALE'] * (kind == 'rv_continuous')])}"
    # By position, expon:2 would be a shift and uniform:1,3 would end at 4.
    if len(arguments) > len(shapes):
        raise ValueError(f"{usage}; loc and scale are optional, and must be given by name")
    try:
        return family(*arguments, **keywords)
    except TypeError:
        raise ValueError(usage) from None
