"""The file in which a sweep keeps its results as it goes.

Its first line is JSON, with the format's name and version and the function. Each further line is one finished point: a
pickle of (the point's digest, which repeat of that point, the digest of what the function read, the value, the
warnings), compressed with zlib, which adds a checksum, and written in base64. Lines are only ever appended, each
after a line break of its own, so one that a kill has cut short is passed over and spoils no other.
"""

import base64
import json
import os
import pickle
import time
import warnings
import zlib
from collections import Counter
from collections.abc import Callable
from typing import Any, Self

from transient.files.writing import check_writable, write_files
from transient.planning.sweeps import identity
from transient.planning.sweeps.worker import Outcome, Point

_FORMAT, _VERSION = "transient sweep", 1
_SYNC = 5  # seconds of work that a power cut may lose


class Checkpoint:
    """The results of `function` at `points`. Those that the file already has are `found`, by position."""

    def __init__(self, path: Any, function: Callable[..., Any], points: list[Point]) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"checkpoint must be the path of a file, not {path!r:.60}")
        self._path, self._keys = check_writable(path), _keys(points)
        if self._path.exists() and not self._path.is_file():
            raise ValueError(
                f"checkpoint must be a file that can be read again, but {path} is a device or a pipe"
            )
        name, owner, self._read = identity.describe(function)
        header = {"format": _FORMAT, "version": _VERSION, "function": name, "digest": owner}
        if not self._path.exists() or not self._path.stat().st_size:
            write_files({self._path: lambda file: file.write(json.dumps(header).encode())})
        self.found = self._load(header)
        self._file, self._due, self._complained = self._path.open("ab"), time.monotonic() + _SYNC, False

    def _check(self, line: bytes, expected: dict[str, Any]) -> None:
        try:
            header = json.loads(line)
            kind, newer = header["format"], header["version"] > _VERSION
        except (ValueError, TypeError, KeyError, RecursionError):
            kind = None
        if kind != _FORMAT:
            raise ValueError(f"checkpoint {self._path} is not the file of a sweep; name another")
        if newer:
            raise ValueError(f"checkpoint {self._path} has a later format; upgrade transient-queues")
        if header.get("digest") != expected["digest"]:
            name = header.get("function")
            other = (
                f"another {name}, or one with other values bound to it"
                if name == expected["function"]
                else name
            )
            raise ValueError(f"checkpoint {self._path} holds the results of {other}; name another file")

    def _load(self, header: dict[str, Any]) -> dict[int, Outcome]:
        positions = {key: position for position, key in enumerate(self._keys)}
        found, stale = {}, set()
        with self._path.open("rb") as file:
            self._check(file.readline(2**16), header)
            for line in file:
                try:
                    point, repeat, read, value, messages = pickle.loads(
                        zlib.decompress(base64.b64decode(line))
                    )
                except Exception:  # cut short, or of a class that is gone: the point is computed again
                    continue
                if (position := positions.get((point, repeat))) is not None:
                    found[position] = Outcome(value, None, messages)
                    stale |= {position} if read != self._read else set()
        if stale:
            warnings.warn(
                f"{len(stale):,} points in {self._path} were computed before a change in {header['function']} or in a "
                "value that it reads, and are used as they are; if the change affects them, delete the file",
                stacklevel=4,
            )
        return found

    def keep(self, position: int, outcome: Outcome) -> None:
        """Append a point's result. One that failed is left out, so that it is tried again."""
        if outcome.failure is not None:
            return
        try:
            data = pickle.dumps((*self._keys[position], self._read, outcome.value, outcome.warnings), 5)
        except Exception as error:
            if not self._complained:
                self._complained = True
                warnings.warn(
                    f"checkpoint cannot keep a {type(outcome.value).__name__} that function returned ({error}); "
                    "return what can be pickled, or such points are computed again on resuming",
                    stacklevel=2,
                )
            return
        self._file.write(b"\n" + base64.b64encode(zlib.compress(data, 1)))
        self._file.flush()
        if time.monotonic() > self._due:
            os.fsync(self._file.fileno())
            self._due = time.monotonic() + _SYNC

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._file:
            os.fsync(self._file.fileno())


def _keys(points: list[Point]) -> list[tuple[bytes, int]]:
    """Each point's digest, and how often it came before: repeats of a random function have results of their own."""
    keys, seen = [], Counter[bytes]()
    for point in points:
        try:
            digest = identity.point_digest(point)
        except Exception as error:
            raise TypeError(
                f"with checkpoint, the values in grid must be picklable, but {point!r:.100} is not ({error}); "
                "put their parameters in grid, and build them in function"
            ) from None
        keys.append((digest, seen[digest]))
        seen[digest] += 1
    return keys
