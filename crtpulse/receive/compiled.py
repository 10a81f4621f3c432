"""Numba, with the settings that every kernel shares."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise, but NaN and infinity keep their meaning.
_SETTINGS = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp", "nsz"}}


def kernel(function: _Function, *, nogil: bool = False) -> _Function:
    """Compile ``function`` at its first call, and keep the machine code on disk for later runs.

    The cache sees only changes to a kernel's own file, so a kernel calls only those of its own module.
    """
    try:
        compiled = numba.njit(cache=True, nogil=nogil, **_SETTINGS)(function)
    except RuntimeError:  # no folder can be written, so it is compiled in every run
        return cast(_Function, numba.njit(nogil=nogil, **_SETTINGS)(function))
    with suppress(AttributeError, ImportError):  # another Numba may differ, and then loads in its own way
        _load_without_the_compiler(compiled._cache)
    return cast(_Function, compiled)


def long_kernel(function: _Function) -> _Function:
    """A kernel that lets other threads run. For a short one, getting Python's lock back would cost more."""
    return kernel(function, nogil=True)


def inlined(function: _Function) -> _Function:
    """Make ``function`` a part of each kernel that calls it."""
    return cast(_Function, numba.njit(inline="always", **_SETTINGS)(function))


def _load_without_the_compiler(cache: Any) -> None:
    """Numba readies its whole compiler before it reads its cache, which is a quarter of a short replay."""
    from numba.core.runtime import rtsys

    start_runtime, load = rtsys.initialize, cache._load_overload

    def load_overload(signature: object, context: object) -> object:
        start_runtime(context)
        return load(signature, context)

    cache.load_overload = load_overload
