"""Numba, with the settings that every kernel shares."""

import hashlib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.extending import intrinsic, is_jitted

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise, but NaN and infinity keep their meaning.
_SETTINGS = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp", "nsz"}}


def kernel(function: _Function, *, nogil: bool = False, strict: bool = False) -> _Function:
    """Compile ``function`` at its first call, and keep the machine code on disk for later runs."""
    # Numba builds constants and other kernels into the code, yet renews its cache only when the function's
    # own file changes. It files the code by name, so the name carries a digest of all the rest.
    digest = hashlib.sha256(Path(__file__).read_bytes())
    for part in _built_in(function.__globals__):
        digest.update(part)
    function.__qualname__ += f"_{digest.hexdigest()[:12]}"
    settings = _SETTINGS | ({"fastmath": False} if strict else {})
    try:
        return cast(_Function, numba.njit(cache=True, nogil=nogil, **settings)(function))
    except RuntimeError:  # no folder can be written, so it is compiled in every run
        return cast(_Function, numba.njit(nogil=nogil, **settings)(function))


def long_kernel(function: _Function) -> _Function:
    """A kernel that lets other threads run. For a short one, getting Python's lock back would cost more."""
    return kernel(function, nogil=True)


def strict_kernel(function: _Function) -> _Function:
    """A kernel whose arithmetic keeps its order, for one that calls or is called by another.

    Such code is optimised again when it is linked, so fresh and cached copies could differ in the last bit.
    """
    return kernel(function, strict=True)


def inlined(function: _Function) -> _Function:
    """Make ``function`` a part of each kernel that calls it."""
    return cast(_Function, numba.njit(inline="always", **_SETTINGS)(function))


def _prefetch(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        pointer, number = (
            builder.bitcast(builder.gep(data, [values[1]]), ir.IntType(8).as_pointer()),
            ir.IntType(32),
        )
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, number, number, number])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer.type], kind)
        builder.call(function, [pointer, number(0), number(3), number(1)])  # to read, to keep, as data

    return numba.void(array, numba.int64), emit


#: In a kernel, ``prefetch(array, index)`` asks for an item from memory and does not wait. Any index is safe.
prefetch = cast(Callable[[Any, int], None], intrinsic(_prefetch))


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
