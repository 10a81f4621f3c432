"""Numba, with the settings that every kernel shares."""

import hashlib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.extending import is_jitted

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise, but NaN and infinity keep their meaning.
_SETTINGS = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp", "nsz"}}


def kernel(function: _Function, *, nogil: bool = False) -> _Function:
    """Compile ``function`` at its first call, and keep the machine code on disk for later runs."""
    # Numba builds constants and other kernels into the code, yet renews its cache only when the function's
    # own file changes. It files the code by name, so the name carries a digest of all the rest.
    digest = hashlib.sha256(Path(__file__).read_bytes())
    for part in _built_in(function.__globals__):
        digest.update(part)
    function.__qualname__ += f"_{digest.hexdigest()[:12]}"
    try:
        return cast(_Function, numba.njit(cache=True, nogil=nogil, **_SETTINGS)(function))
    except RuntimeError:  # no folder can be written, so it is compiled in every run
        return cast(_Function, numba.njit(nogil=nogil, **_SETTINGS)(function))


def long_kernel(function: _Function) -> _Function:
    """A kernel that lets other threads run. For a short one, getting Python's lock back would cost more."""
    return kernel(function, nogil=True)


def inlined(function: _Function) -> _Function:
    """Make ``function`` a part of each kernel that calls it."""
    return cast(_Function, numba.njit(inline="always", **_SETTINGS)(function))


def _built_in(names: Mapping[str, Any], seen: frozenset[str] = frozenset()) -> Iterator[bytes]:
    """Yield a module's constants, and the constants and code of the modules whose names it could use."""
    seen |= {names["__name__"]}
    for name, value in list(names.items()):
        if isinstance(value, int | float | complex | tuple):
            yield f"{name}={value!r};".encode()
            continue
        other = vars(value) if isinstance(value, ModuleType) else None
        if is_jitted(value):
            other = value.py_func.__globals__
        package = other["__name__"].partition(".")[0] if other else None
        if other and other["__name__"] not in seen and package == names["__name__"].partition(".")[0]:
            yield Path(other["__file__"]).read_bytes()
            yield from _built_in(other, seen)
