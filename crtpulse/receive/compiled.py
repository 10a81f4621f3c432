"""Numba, with the settings that every kernel shares."""

import hashlib
import sys
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic, register_jitable

_Function = TypeVar("_Function", bound=Callable[..., Any])

# No fastmath: with it, the last bit of a result depends on what the process has compiled before.
_SETTINGS = {"error_model": "numpy"}
_CONSTANTS = (int, float, complex, tuple, np.dtype)


def kernel(function: _Function, *, nogil: bool = False) -> _Function:
    """Compile ``function`` at its first call, and keep the machine code on disk for later runs."""
    # Numba builds constants and other kernels into the code, yet renews its cache only when the function's
    # own file changes. It files the code by name, so the name carries a digest of all the rest.
    digest = hashlib.sha256(_module_digest(__name__) + _built_in(function.__globals__))
    function.__qualname__ += f"_{digest.hexdigest()[:12]}"
    try:
        return cast(_Function, numba.njit(cache=True, nogil=nogil, **_SETTINGS)(function))
    except RuntimeError:  # no folder can be written, so it is compiled in every run
        return cast(_Function, numba.njit(nogil=nogil, **_SETTINGS)(function))


def long_kernel(function: _Function) -> _Function:
    """A kernel that releases the GIL. For a short one, getting the GIL back would cost more."""
    return kernel(function, nogil=True)


def shared(function: _Function) -> _Function:
    """Let kernels call ``function``. Python still runs it as it is."""
    vars(function)["py_func"] = function  # as a kernel has, so that the cache follows its file
    return cast(_Function, register_jitable(**_SETTINGS)(function))


def inlined(function: _Function) -> _Function:
    """Make ``function`` a part of each kernel that calls it."""
    return cast(_Function, numba.njit(inline="always", **_SETTINGS)(function))


def _prefetch(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        pointer = builder.bitcast(builder.gep(data, [values[1]]), ir.IntType(8).as_pointer())
        number = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, number, number, number])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer.type], kind)
        builder.call(function, [pointer, number(0), number(3), number(1)])  # to read, to keep, as data

    return numba.void(array, numba.int64), emit


#: In a kernel, ``prefetch(array, index)`` asks for an item from memory and does not wait. Any index is safe.
prefetch = cast(Callable[[Any, int], None], intrinsic(_prefetch))


@cache
def _module_digest(name: str) -> bytes:
    module = sys.modules[name]
    return hashlib.sha256(Path(str(module.__file__)).read_bytes() + _built_in(vars(module))).digest()


def _built_in(names: Mapping[str, Any]) -> bytes:
    """Return a module's constants, and digests of the modules of its package whose names it could use."""
    own, parts = names["__name__"], []
    for name, value in list(names.items()):
        if isinstance(value, _CONSTANTS):
            parts.append(f"{name}={value!r};".encode())
        elif isinstance(value, ModuleType) or hasattr(value, "py_func"):
            other = value.__name__ if isinstance(value, ModuleType) else value.py_func.__module__
            if other != own and other.partition(".")[0] == own.partition(".")[0]:
                parts.append(_module_digest(other))
    return b"".join(parts)
