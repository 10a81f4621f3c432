"""Writing a text file so that a failure or Ctrl-C leaves an older one whole."""

import codecs
import io
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from crtpulse.errors import InputError
from crtpulse_cli.options import check_free


def check_writable(path: Path, *, overwrite: bool) -> None:
    """Refuse, before the work begins, a file that has no folder or must not be replaced."""
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file")
    check_free(path, overwrite=overwrite)


@contextmanager
def written_whole(path: Path) -> Iterator[TextIO]:
    """Give a file to write to, which becomes ``path`` when the block ends well."""
    with tempfile.TemporaryDirectory(prefix=".crtpulse-", dir=path.parent) as folder:
        draft, final = Path(folder, "draft"), Path(folder, "final")
        with draft.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
            yield file
        with draft.open("rb") as source, final.open("wb") as target:
            # Excel reads UTF-8 only after a byte-order mark, which some programs trip on; so ASCII gets none.
            if not all(block.isascii() for block in iter(lambda: source.read(io.DEFAULT_BUFFER_SIZE), b"")):
                target.write(codecs.BOM_UTF8)
            source.seek(0)
            shutil.copyfileobj(source, target)
        final.replace(path)
