"""The rule for every file that is written: it never replaces an input, and it appears whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from crtpulse.errors import InputError, LinkError


def check_output(path: Path, *, overwrite: bool, inputs: Iterable[str | Path] = ()) -> None:
    """Refuse, before the work begins, a file that cannot or must not be written. ``-`` is standard input."""
    if _is_stream(path):
        return
    if os.path.isdir(path):  # noqa: PTH112, since Path.is_dir raises on a name that is too long
        raise InputError(f"{path} is a folder; name a file")
    if any(_is_same(path, 0 if str(source) == "-" else source) for source in inputs):
        raise InputError(f"{path} is an input, so it is kept; choose another name")
    if _is_same(path, 1) or _is_same(path, 2):
        raise InputError(f"{path} is where the program's own output goes; choose another name")
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} exists; choose another name, or add `overwrite=True` to replace it")
    _folder_beside(path).cleanup()


@contextmanager
def written_whole(*paths: Path) -> Iterator[list[Path]]:
    """Give a draft of each file to write. They take the files' places only if the block ends well."""
    try:
        if _is_stream(paths[0]):
            yield list(paths)
            return
        with _folder_beside(paths[0]) as folder:
            drafts = [Path(folder, path.name) for path in paths]
            yield drafts
            for draft, path in zip(drafts, paths, strict=True):
                with suppress(FileNotFoundError):
                    draft.chmod(draft.stat().st_mode & path.stat().st_mode)  # a private file stays private
                shutil.move(draft, os.path.realpath(path))
    except OSError as error:
        raise LinkError(
            f"cannot write {paths[0]}: {error.strerror}; free some space or choose another place"
        ) from None


def _is_same(path: Path, source: str | Path | int) -> bool:
    with suppress(OSError):
        return os.path.samestat(
            path.stat(), os.fstat(source) if isinstance(source, int) else Path(source).stat()
        )
    return False


def _is_stream(path: Path) -> bool:
    """Tell a pipe or a device, such as /dev/stdout, which is written to and never replaced."""
    with suppress(OSError):
        return path.is_fifo() or path.is_char_device()
    return False


def _folder_beside(path: Path) -> "tempfile.TemporaryDirectory[str]":
    try:
        with suppress(FileNotFoundError):
            path.stat()  # refuses a name that the system cannot have
        return tempfile.TemporaryDirectory(prefix=".crtpulse-", dir=Path(os.path.realpath(path)).parent)
    except FileNotFoundError:
        raise InputError(f"cannot write {path}: there is no folder {path.parent}") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another place") from None
