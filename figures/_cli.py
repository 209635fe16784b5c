"""The ``transient-figures`` command."""

import argparse
import os
import pkgutil
import sys
import tempfile
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import NoReturn

import figures

UNWRITTEN, BAD_INPUT, CHECK_FAILED, INTERRUPTED = 1, 2, 4, 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(BAD_INPUT, f"{self.prog}: error: {message}\n")


def names() -> list[str]:
    """The figures, in alphabetical order."""
    return [
        module.name.replace("_", "-")
        for module in pkgutil.iter_modules(figures.__path__)
        if module.name[0] != "_"
    ]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line `arguments`, by default the program's own, and return the exit status."""
    parser = _Parser(
        prog="transient-figures",
        description="Draw figures as NAME.pdf and .png, with their numbers in .csv and a record in .json. "
        "If a figure fails its check, the exit status is 4 and no file is changed.",
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help="the figures to draw (default: all)")
    parser.add_argument("--out", metavar="DIR", type=Path, help="the folder for the files, made if need be")
    parser.add_argument("--list", action="store_true", help="name the figures, and draw none")
    options = parser.parse_intermixed_args(arguments)
    chosen = list(dict.fromkeys(name.replace("_", "-") for name in options.names)) or names()
    if unknown := [name for name in chosen if name not in names()]:
        parser.error(f"there is no figure {unknown[0]!r}; --list names them")
    if options.list:
        for name in chosen:
            caption = import_module(f"figures.{name.replace('-', '_')}").__doc__ or "\n"
            _say(f"{name:<21} {caption.splitlines()[0]}")
        return 0
    if options.out is None:
        parser.error("give a folder with --out DIR, or --list")
    try:
        options.out.mkdir(parents=True, exist_ok=True)
        drafts = tempfile.TemporaryDirectory(prefix=".drafts-", dir=options.out)
    except OSError as error:
        parser.error(f"--out {str(options.out)!r} is not a folder that can be written to: {error.strerror}")
    try:
        with drafts:
            return _draw_all(chosen, Path(drafts.name), options.out)
    except OSError as error:
        print(f"transient-figures: error: {error}", file=sys.stderr)
        return UNWRITTEN
    except KeyboardInterrupt:
        return INTERRUPTED


def _draw_all(chosen: list[str], drafts: Path, out: Path) -> int:
    import matplotlib

    matplotlib.use("agg")
    from figures._draw import draw

    failures = []
    for count, name in enumerate(chosen, 1):
        _say(f"[{count:>2}/{len(chosen)}] {name:<21} ", end="")
        record = draw(name, drafts)
        _say(
            f"{'passed' if record['passed'] else 'FAILED'}, largest difference {record['max_difference']:.1e}"
        )
        failed = [
            f"failed its check: {what}" for what, check in record["checks"].items() if not check["passed"]
        ]
        failures += [f"{name}: {reason}" for reason in failed + record["missed_tolerances"]]
    if failures:
        print(*failures, "transient-figures: no file was written", sep="\n", file=sys.stderr)
        return CHECK_FAILED
    files = sorted(drafts.iterdir())
    if blocked := [out / file.name for file in files if (out / file.name).is_dir()]:
        raise IsADirectoryError(f"{blocked[0]} is a folder; move it, or choose another --out")
    for file in files:
        file.replace(out / file.name)
    return 0


def _say(text: str, end: str = "\n") -> None:
    """Print at once. If the reader has gone away, the figures are still wanted."""
    try:
        encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
        print(text.encode(encoding, "replace").decode(encoding), end=end, flush=True)
    except BrokenPipeError:
        sys.stdout = open(os.devnull, "w")  # noqa: SIM115
