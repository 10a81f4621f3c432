"""Pictures that need no display, in the one style that every command uses."""

import argparse
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from crtpulse.errors import InputError
from crtpulse.io.output import written_whole
from crtpulse_cli.options import check_outputs
from crtpulse_cli.terminal import plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = ("png", "svg", "pdf")
_DPI = 110


def add_plot_flags(parser: argparse.ArgumentParser, what: str) -> None:
    """Add ``--plot FILE``, which draws ``what``, and ``--force``. Check them with ``check_path``."""
    parser.add_argument("--plot", type=Path, metavar="FILE", help=f"draw {what} ({', '.join(FORMATS)})")
    parser.add_argument("--force", action="store_true", help="replace files that exist")


def check_path(args: argparse.Namespace, path: Path | None, data: Path | None = None) -> None:
    """Refuse a picture's path before the work begins. None, for no picture, passes."""
    if path and path.suffix[1:].lower() not in FORMATS:
        raise InputError(f"cannot tell the kind of picture from {path}; end its name in .png, .svg or .pdf")
    check_outputs(args, path, data=data)


def new_figure(width_in: float = 7.0, height_in: float = 4.2) -> "Figure":
    """Return an empty figure that is tied to no window. Add axes with its ``subplots``."""
    import matplotlib
    from matplotlib.figure import Figure

    # The user's matplotlibrc may ask for TeX, which would read names as commands.
    matplotlib.rcParams["text.usetex"] = False
    return Figure(figsize=(width_in, height_in), layout="constrained")


def literal(text: object) -> str:
    """Return a user's text for a title or label, so that it is drawn as typed and not as mathematics."""
    escaped = plain(str(text)).replace("$", r"\$")
    # A legend leaves out any label that begins with an underscore.
    return f" {escaped}" if escaped.startswith("_") else escaped


def save(figure: "Figure", path: Path) -> None:
    """Write a figure in the format that the name ends in."""
    with written_whole(path) as (draft,), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(draft, format=path.suffix[1:].lower(), dpi=_DPI)
