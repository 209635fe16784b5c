"""Writing files so that a failure leaves every one of them as it was."""

import errno
import os
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

Writer = Callable[[BinaryIO], object]


def _is_stream(path: Path) -> bool:
    """Whether this is a pipe or a device, which can be written to but must not be replaced."""
    return path.exists() and not path.is_file()


def check_writable(path: Any) -> Path:
    """Return `path` as a Path, or raise the error that writing to it would."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a str or a Path, not {path!r:.60}")
    given = Path(os.path.expanduser(path))
    folder = Path(os.path.realpath(given)).parent
    if given.is_dir() or os.fspath(path).endswith(os.sep):
        raise OSError(errno.EISDIR, "this is a folder; name a file in it", os.fspath(path))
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
                    with suppress(BrokenPipeError), path.open("wb") as file:
                        paths[path](file)
                    continue
                target = Path(os.path.realpath(path))
                drafts[target] = beside(target)
                with drafts[target].open("xb") as file:
                    paths[path](file)
                    file.flush()
                    os.fsync(file.fileno())
                if target.exists():
                    shutil.copymode(target, drafts[target])
        with ExitStack() as undo:
            for count, (target, draft) in enumerate(drafts.items(), 1):
                with _blaming(target):
                    existed = target.exists()
                    kept = shutil.copy2(target, beside(target)) if existed and count < len(drafts) else None
                    os.replace(draft, target)
                if kept is not None:
                    undo.callback(os.replace, kept, target)
                elif not existed:
                    undo.callback(target.unlink)
            undo.pop_all()
