"""docs/architecture.md is true to the code."""

import ast
import re
import subprocess
import sys

import pytest

from helpers.manual import ROOT

PAGE = (ROOT / "docs/architecture.md").read_text("utf-8")
FOLDERS = {"crtpulse": ROOT, "gr_crtpulse": ROOT / "blocks", "crtpulse_cli": ROOT / "tools"}
ORDERS = [
    [name if package == "the layers" else f"{package}.{name}" for name in order.split(" < ")]
    for package, order in re.findall(r"(?m)^(.+): +(\w+ < .+)$", PAGE)
]


def imports_of(package):
    """Every name that a package imports, at the top of a file or inside a function."""
    files = list(FOLDERS[package.split(".")[0]].joinpath(*package.split(".")).rglob("*.py"))
    assert files, package
    for node in (node for file in files for node in ast.walk(ast.parse(file.read_text("utf-8")))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (f"{prefix}{alias.name}." for alias in node.names)


@pytest.mark.parametrize("order", ORDERS, ids=lambda order: order[0])
def test_a_folder_imports_only_those_to_its_left(order):
    for place, package in enumerate(order):
        later = tuple(f"{name}." for name in order[place + 1 :])
        assert [name for name in imports_of(package) if name.startswith(later)] == [], package


def test_the_library_never_imports_gnu_radio():
    assert not [name for name in imports_of("crtpulse") if name.startswith(("gnuradio.", "pmt."))]


def test_the_map_has_every_package_and_no_folder_that_is_gone():
    listed = {ROOT / folder for folder in re.findall(r"(?m)^\| `([\w/]+)/`", PAGE)}
    packages = {path.parent for name, at in FOLDERS.items() for path in (at / name).rglob("__init__.py")}
    assert packages <= listed and all(folder.is_dir() for folder in listed) and len(ORDERS) == 6


def test_heavy_imports_wait():
    packages = "design", "io.recordings", "io.zeromq", "locate", "receive", "sequences", "simulate", "slots"
    code = f"import sys, gr_crtpulse, crtpulse.{', crtpulse.'.join(packages)}; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    heavy = "numba scipy matplotlib stonesoup pymap3d dask aiohttp sounddevice gnuradio"
    assert loaded & set(heavy.split()) == set()
