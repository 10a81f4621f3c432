"""``crtpulse grc``: GNU Radio Companion, with the blocks on its path and this Python to run flowgraphs."""

import argparse
import importlib
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import gr_crtpulse
from crtpulse.errors import InputError
from crtpulse.io.output import written_whole
from crtpulse_cli.bundled import bundled
from crtpulse_cli.terminal import plain

BLOCKS = Path(gr_crtpulse.__file__).resolve().with_name("grc")
_EXAMPLES = bundled(gr_crtpulse, "flowgraphs", ".grc")


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's flags."""
    parser.add_argument(
        "flowgraph",
        nargs="?",
        metavar="FLOWGRAPH",
        help=f"a .grc file, or an example to copy into this folder: {', '.join(_EXAMPLES)}",
    )
    instead = parser.add_mutually_exclusive_group()
    instead.add_argument(
        "--compile", action="store_true", help="only write its Python script, in this folder"
    )
    instead.add_argument(
        "--path", action="store_true", help="only print the folder to put in GRC_BLOCKS_PATH"
    )


def run(args: argparse.Namespace) -> int:
    """Start Companion, or its compiler."""
    if args.path:
        print(BLOCKS)
        return 0
    if args.compile and not args.flowgraph:
        raise InputError(f"name the flowgraph to compile: a .grc file, or one of {', '.join(_EXAMPLES)}")
    flowgraph = _find(args.flowgraph) if args.flowgraph else None
    program = _program("grcc" if args.compile else "gnuradio-companion")
    if not args.compile:
        _check_screen()
    if flowgraph and not args.compile and not Path(args.flowgraph).is_file():
        flowgraph = _own_copy(flowgraph)
    folders = [str(BLOCKS), *filter(None, [os.environ.get("GRC_BLOCKS_PATH")])]
    # Companion runs a flowgraph with its own interpreter, so that must be one that can import the blocks.
    status = subprocess.call(
        [sys.executable, program, *([str(flowgraph)] if flowgraph else [])],
        env=os.environ | {"GRC_BLOCKS_PATH": os.pathsep.join(folders)},
    )
    if status:
        raise InputError(f"{Path(program).name} failed with status {status}; its reasons are above")
    return 0


def _find(name: str) -> Path:
    if Path(name).is_file():
        return Path(name).resolve()
    if example := _EXAMPLES.get(name.removesuffix(".grc")):
        return example
    raise InputError(f"there is no flowgraph {name}; name a .grc file, or one of {', '.join(_EXAMPLES)}")


def _program(name: str) -> str:
    importlib.import_module("gr_crtpulse.imports")  # says how to mend a missing or mismatched GNU Radio
    if (path := shutil.which(name)) is None:
        raise InputError(
            f"{name} is not on your PATH; install GNU Radio Companion (sudo apt install gnuradio)"
        )
    return path


def _check_screen() -> None:
    if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        raise InputError("Companion needs a display, and there is none; use ssh -X, or add --compile")
    try:
        gi = importlib.import_module("gi")
        gi.require_version("Gtk", "3.0")
        gi.require_version("PangoCairo", "1.0")
        gi.require_foreign("cairo", "Context")
    except (ImportError, ValueError):
        # Debian's gnuradio package does not bring it in.
        raise InputError(
            "Companion needs GTK 3 and its Python bindings; run "
            "'sudo apt install gir1.2-gtk-3.0 python3-gi-cairo', or add --compile"
        ) from None


def _own_copy(example: Path) -> Path:
    """Copy an example here, since Companion saves over what it opens. An earlier copy is kept as it is."""
    copy = Path.cwd() / example.name
    if not copy.exists():
        with written_whole(copy) as (draft,):
            draft.write_text(_anchored(example), "utf-8")
    print(f"Opening your copy, {plain(str(copy))}", file=sys.stderr)
    return copy


def _anchored(example: Path) -> str:
    """Return an example's text with absolute paths to its recordings, so that a copy runs anywhere."""
    text, recordings = example.read_text("utf-8"), example.parents[1] / "recordings"
    if not recordings.is_dir():
        return text
    return re.sub(
        r"\.\./recordings/(\S+)", lambda path: json.dumps(str(recordings / path[1]), ensure_ascii=False), text
    )
