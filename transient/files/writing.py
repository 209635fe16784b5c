"""Writing files so that a failure leaves every one of them as it was."""

import errno
import os
import re
import shutil
import stat
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

Writer = Callable[[BinaryIO], object]


def _open_file(path: Any) -> re.Match[str] | None:
    """The process and the descriptor, if `path` leads to a name such as /dev/fd/1."""
    path = os.path.expanduser(path)
    for _ in range(40):  # Links are followed one by one, as the last leads on to the file behind the stream.
        folder, name = os.path.split(path)
        path = os.path.join(os.path.realpath(folder), name)
        if found := re.fullmatch(r"(?:/dev|(/proc/\d+)(?:/task/\d+)?)/fd/(\d{1,9})", path):
            return found
        if not os.path.islink(path):
            break
        path = os.path.join(os.path.dirname(path), os.readlink(path))
    return None


def descriptor(path: Any) -> int | None:
    """The descriptor of this process that `path` stands for, as /dev/stdout does for 1."""
    found = _open_file(path)
    return int(found[2]) if found and found[1] in (None, os.path.realpath("/proc/self")) else None


def _is_stream(path: Path) -> bool:
    """Whether this is a pipe, a device or an open file, which can be written to but must not be replaced."""
    return bool(_open_file(path)) or (path.exists() and not path.is_file())


def _open_stream(path: Path) -> BinaryIO:
    """The stream at its present position, after whatever has been printed so far."""
    if (number := descriptor(path)) is None:
        return path.open("ab")
    for stream in (sys.stdout, sys.stderr, sys.__stdout__, sys.__stderr__):
        with suppress(AttributeError, ValueError, OSError):
            stream.flush()  # type: ignore[union-attr]
    return open(number, "wb", closefd=False)


def _create(spare: Path, target: Path) -> BinaryIO:
    """A new file that is to replace `target`, and is at no time open to more readers than that."""
    mode = 0o600 if target.exists() else 0o666
    return open(spare, "xb", opener=lambda name, flags: os.open(name, flags, mode))


def _copy_access(target: Path, spare: Path) -> None:
    """Give `spare` the owner, group and mode of `target`. Another group does not inherit its rights."""
    old = target.stat()
    for owner in (old.st_uid, -1):
        with suppress(AttributeError, OSError):
            os.chown(spare, owner, old.st_gid)
    mode = stat.S_IMODE(old.st_mode)
    spare.chmod(mode if spare.stat().st_gid == old.st_gid else mode & (~0o070 | mode << 3))


def check_writable(path: Any) -> Path:
    """Return `path` as a Path, or raise the error that writing to it would."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a str or a Path, not {path!r:.60}")
    given = Path(os.path.expanduser(path))
    folder = Path(os.path.realpath(given)).parent
    if given.is_dir() or os.fspath(path).endswith(os.sep):
        raise OSError(errno.EISDIR, "this is a folder; name a file in it", os.fspath(path))
    if (number := descriptor(given)) is not None:
        try:
            os.write(number, b"")
        except OSError as error:
            if error.errno == errno.EBADF:
                raise OSError(errno.EBADF, "this stream is not open for writing", os.fspath(path)) from None
        return given
    if not _is_stream(given) and not folder.is_dir():
        raise OSError(errno.ENOENT, "its folder does not exist; create that first", os.fspath(path))
    if not os.access(given if given.exists() else folder, os.W_OK):
        raise OSError(errno.EACCES, "there is no permission to write it", os.fspath(path))
    return given


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """Name the user's file in an error, in place of a temporary one."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None


def write_files(writers: Mapping[Any, Writer]) -> None:
    """Let each writer fill a temporary file, and only when all have succeeded move those into place."""
    paths = {check_writable(path): write for path, write in writers.items()}
    with ExitStack() as cleanup:

        def beside(target: Path) -> Path:
            spare = target.with_name(f".{os.urandom(8).hex()}.tmp")
            cleanup.callback(spare.unlink, missing_ok=True)
            return spare

        drafts = {}
        for path in sorted(paths, key=_is_stream):
            with _blaming(path):
                if _is_stream(path):
                    with suppress(BrokenPipeError), _open_stream(path) as file:
                        paths[path](file)
                    continue
                target = Path(os.path.realpath(path))
                drafts[target] = beside(target)
                with _create(drafts[target], target) as file:
                    paths[path](file)
                    file.flush()
                    os.fsync(file.fileno())
                if target.exists():
                    _copy_access(target, drafts[target])
        with ExitStack() as undo:
            for count, (target, draft) in enumerate(drafts.items(), 1):
                with _blaming(target):
                    existed = target.exists()
                    kept = beside(target) if existed and count < len(drafts) else None
                    if kept is not None:
                        _create(kept, target).close()
                        _copy_access(target, kept)
                        shutil.copy2(target, kept)
                    os.replace(draft, target)
                if kept is not None:
                    undo.callback(os.replace, kept, target)
                elif not existed:
                    undo.callback(target.unlink)
            undo.pop_all()
