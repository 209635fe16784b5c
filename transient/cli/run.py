"""Running a command: its outputs, its one line of complaint and its exit status."""

import io
import os
import re
import shlex
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Sequence
from contextlib import nullcontext, redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import transient
from inversion.bounded import AccuracyWarning
from transient.cli import commands, formats, models, parser, schedules, scripts, values
from transient.files.writing import Writer, check_writable, descriptor, write_files
from transient.results import tables

UNWRITTEN, BAD_INPUT, INTERRUPTED = 1, 2, 130

_PICTURES = ("pdf", "png", "svg", "eps")
# a repr, a quotation or a file's name
_NO_KEYWORD = r"\w+\((?:[^()]|\(.*?\))*\)|'\S*'|[\w-]+[./\\][\w./\\-]*\w"
_VALUE = r"'[^']+'|\(\d+, \d+\)|True|False|\d*"
_PANEL = 1.4  # inches, the height of one in a stack


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line `arguments`, by default the program's own, and return the exit status."""
    options = Namespace()
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AccuracyWarning)
            words = sys.argv[1:] if arguments is None else list(arguments)
            parser.build(words).parse_args(words, options)
            with scripts.running(options.model) if _script(options) else nullcontext():
                return _run(options, caught)
    except SystemExit:  # after --help or --version
        _print("")
        return 0
    except scripts.ScriptError as error:
        return _complain(f"error: {error}", BAD_INPUT)
    except (ValueError, TypeError, ArithmeticError, NotImplementedError) as error:
        return _complain(f"error: {_in_flags(str(error), options)}", BAD_INPUT)
    except MemoryError:
        return _complain("error: out of memory; give a lower --n-max or fewer times", BAD_INPUT)
    except OSError as error:
        return _complain(f"error: cannot write {error.filename or 'the output'}: {error.strerror}", UNWRITTEN)
    except KeyboardInterrupt:
        return _complain("interrupted", INTERRUPTED)


def _script(options: Namespace) -> scripts.Script | None:
    return options.model if isinstance(options.model, scripts.Script) else None


def _command(name: str) -> Callable[[Any, Namespace], commands.Report]:
    if hasattr(commands, name):
        return getattr(commands, name)
    from transient.cli import periods

    return getattr(periods, name)


def _run(options: Namespace, caught: list[warnings.WarningMessage]) -> int:
    paths, script = _destinations(options), _script(options)
    counts = getattr(options, "counts", None)
    with redirect_stdout(sys.stderr):  # Whatever a user's file prints is no part of the result.
        loaded = scripts.load(script, of_rate=counts is not None) if script else None
        foreign = len(caught)  # So far they come from files, whose keywords are not flags.
        queue, options.labels = schedules.described(options, loaded)
        report = _command(options.command)(queue, options)
    about = {
        "version": transient.__version__,
        "model": type(queue).__name__,
        "parameters": models.settings(queue),
    }
    about |= {"file": str(script)} if script else {}
    about |= {"counts": counts, "unit": options.unit} if counts else {}
    title = (
        (type(queue).__name__ if script else repr(queue))
        if isinstance(queue, transient.Queue)
        else repr(queue)[1:-1]
    )
    notes = [f"{script}: {title}" if script else title, *report.notes]
    texts = {
        "json": lambda: formats.as_json(about | report.record()),
        "latex": lambda: formats.as_latex(notes, report.cells()),
    }
    writers: dict[str, Writer] = {"csv": partial(tables.write_csv, report.columns)}
    writers |= {kind: partial(_write_text, texts[kind]()) for kind in texts if kind in paths}
    writers["plot"] = partial(_draw, report, _suffix(options.plot or ""))
    missed = any(
        issubclass(warning.category, AccuracyWarning) for warning in caught[foreign if script else 0 :]
    )
    status = report.status or (commands.NOT_CONVERGED if missed else 0)
    # Standard output comes first, so that its failure too leaves the files as they were.
    piped = next((kind for kind, path in paths.items() if path == "-"), None)
    if piped is not None:
        writers[piped](buffer := io.BytesIO())
        _print(buffer.getvalue().decode())
    elif not options.quiet:
        _print("\n".join([*notes, "", formats.as_text(report.cells()), ""]))
    files = {path: writers[kind] for kind, path in paths.items() if kind != piped}
    if not status or options.force:
        write_files(files)
    messages = (
        str(one.message) if i < foreign else _in_flags(str(one.message), options)
        for i, one in enumerate(caught)
        if not _is_deprecation(one.category)
    )
    for message in dict.fromkeys(messages):
        _complain(f"warning: {message}", status)
    if status:
        what = "the check failed" if status == commands.CHECK_FAILED else "the result did not converge"
        unwritten = ", so no file was written; --force writes them" if files and not options.force else ""
        _complain(what + unwritten, status)
    return status


def _is_deprecation(category: type[Warning]) -> bool:
    """Whether this is one library's notice to another. NumPy's own kind derives from none of Python's."""
    return any(re.search("Deprecat|Future", kind.__name__) for kind in category.__mro__)


def _suffix(path: str) -> str:
    return Path(path).suffix[1:].lower()


def _destinations(options: Namespace) -> dict[str, str]:
    """The path of each kind of output, checked before any work is done."""
    paths = {
        kind: path
        for kind in ("csv", "json", "latex", "plot")
        if (path := getattr(options, kind)) is not None
    }
    paths = {kind: "-" if kind != "plot" and descriptor(path) == 1 else path for kind, path in paths.items()}
    if "plot" in paths and _suffix(paths["plot"]) not in _PICTURES:
        raise ValueError(f"--plot must end in one of .{', .'.join(_PICTURES)}, unlike {paths['plot']!r}")
    read = {parser.flag(name): values.source(value) for name, value in vars(options).items()}
    read["--counts"] = os.path.expanduser(getattr(options, "counts", None) or "")
    if script := _script(options):
        read["the model"] = script.path
    taken = {os.path.realpath(path): name for name, path in read.items() if path}
    for kind, path in paths.items():
        try:
            place = path if path == "-" else os.path.realpath(check_writable(path))
        except OSError as error:
            raise ValueError(f"--{kind} {path!r}: {error.strerror}") from None
        if taken.setdefault(place, f"--{kind}") != f"--{kind}":
            raise ValueError(f"{taken[place]} and --{kind} both name {path!r}; give each its own file")
    return paths


def _write_text(text: str, file: BinaryIO) -> None:
    file.write(text.encode())


def _draw(report: commands.Report, kind: str, file: BinaryIO) -> None:
    from transient.plots.style import grid

    axes = grid(
        report.panels, height=_PANEL * report.panels if report.panels > 1 else None, pyplot=False, sharex=True
    )
    report.plot(axes)
    (axes[0] if report.panels > 1 else axes).figure.savefig(file, format=kind)


def _in_flags(message: str, options: Namespace) -> str:
    """Reword the library's message, which names keywords, so that it names flags."""

    def reword(found: re.Match[str]) -> str:
        name, value = found[1], found[2]
        is_keyword = value is not None or "_" in name or found.start() == 0
        if name not in options or not is_keyword:
            return found[0]
        typed = {None: "", "True": "", "False": "false"}.get(value, value).strip("'()").replace(", ", ",")
        return f"{parser.flag(name)} {typed and shlex.quote(typed)}".rstrip()

    if "service" in options:
        message = re.sub(
            r"service=PhaseType\.fit\(.*?\), from transient\.laws", "service='fit:PHASES:LAW'", message
        )
    found = re.compile(rf"{_NO_KEYWORD}|\b(\w+)(?:=({_VALUE}))?")
    return found.sub(lambda m: reword(m) if m[1] else m[0], message.replace("math.inf", "inf"))


def _print(text: str, stream: Any = None) -> None:
    """Write to standard output. A reader that has gone away is no fault."""
    stream = stream or sys.stdout
    if stream is None:
        return
    try:
        encoding = stream.encoding or "utf-8"
        stream.write(text.encode(encoding, "replace").decode(encoding))
        stream.flush()
    except OSError as error:
        with open(os.devnull, "wb") as nowhere:  # or Python would fail again as it flushes at exit
            os.dup2(nowhere.fileno(), stream.fileno())
        if not isinstance(error, BrokenPipeError):
            raise


def _complain(message: str, status: int) -> int:
    if sys.stderr is not None:
        _print(f"transient: {' '.join(message.split())}\n", sys.stderr)
    return status
