"""Eight float32 numbers as one value in a kernel, for loops too short for the compiler to vectorise well.

They take ``+``, ``-`` and ``*``.
"""

import operator
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from crtpulse.receive.compiled import inlined, prefetch

LANES = 8
#: The complex samples in a vector, and for each lane the position at which its sample ends.
SAMPLES = LANES // 2
SAMPLE_ENDS = np.arange(1, SAMPLES + 1, dtype=np.float32).repeat(2)
#: A long loop asks for values so far ahead of their use.
AHEAD = 1024
Vector = Any

_FLOATS = ir.VectorType(ir.FloatType(), LANES)


class _VectorType(types.Type):  # type: ignore[misc]
    pass


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


_VECTOR = _VectorType("crtpulse_vector")


def _shuffled(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(
        vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)
    )


def _pointer(context: Any, builder: Any, kind: Any, place: Any, item: Any, count: int) -> Any:
    array, index = place
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), ir.VectorType(item, count).as_pointer())


def _load(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        item = context.get_data_type(array.dtype)
        items = builder.load(_pointer(context, builder, array, values, item, LANES), align=1)
        return items if array.dtype == types.float32 else builder.sitofp(items, _FLOATS)

    return _VECTOR(array, types.int64), emit


def _pair_products(_: Any, one: Any, index: Any, other: Any, other_index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = (
            _pointer(context, builder, kind, place, ir.IntType(16), 2 * LANES)
            for kind, place in ((one, values[:2]), (other, values[2:]))
        )
        wide = ir.VectorType(ir.IntType(32), 2 * LANES)
        products = builder.mul(*(builder.sext(builder.load(each, align=1), wide) for each in pointers))
        halves = (_shuffled(builder, products, list(range(first, 2 * LANES, 2))) for first in (0, 1))
        return builder.sitofp(builder.add(*halves), _FLOATS)

    return _VECTOR(one, types.int64, other, types.int64), emit


def _spread(_: Any, number: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.insert_element(ir.Constant(_FLOATS, None), values[0], ir.IntType(32)(0))
        return _shuffled(builder, first, [0] * LANES)

    return _VECTOR(types.float32), emit


def _clip(_: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        zeros, ones = ir.Constant(_FLOATS, [0.0] * LANES), ir.Constant(_FLOATS, [1.0] * LANES)
        low = builder.select(builder.fcmp_ordered(">", values[0], zeros), values[0], zeros)
        return builder.select(builder.fcmp_ordered("<", low, ones), low, ones)

    return _VECTOR(_VECTOR), emit


def _add_product(_: Any, total: Any, one: Any, other: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS] * 3)
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f32")
        return builder.call(function, [values[1], values[2], values[0]])

    return _VECTOR(_VECTOR, _VECTOR, _VECTOR), emit


def rearranging(lanes: str, signs: str = "++++++++") -> Callable[[Vector], Vector]:
    """Return a function for kernels that takes a vector's lanes in another order, and with other signs."""

    def typed(_: Any, vector: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            factors = ir.Constant(_FLOATS, [float(f"{sign}1") for sign in signs])
            return builder.fmul(_shuffled(builder, values[0], list(map(int, lanes))), factors)

        return _VECTOR(_VECTOR), emit

    return cast(Callable[[Vector], Vector], intrinsic(typed))


def _complex_sum(_: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        total = values[0]
        for half in (4, 2):
            halves = (_shuffled(builder, total, list(range(first, first + half))) for first in (0, half))
            total = builder.fadd(*halves)
        number = context.make_complex(builder, types.complex64)
        number.real, number.imag = (builder.extract_element(total, ir.IntType(32)(lane)) for lane in (0, 1))
        return number._getvalue()

    return types.complex64(_VECTOR), emit


def _define(function: Callable[[Any, Any], Any], instruction: str) -> None:
    def typed(_: Any, one: Any, other: Any) -> Any:
        return _VECTOR(_VECTOR, _VECTOR), lambda _, builder, __, values: getattr(builder, instruction)(
            *values
        )

    compiled = intrinsic(typed)
    overload(function)(
        lambda one, other: (lambda one, other: compiled(one, other)) if one == other == _VECTOR else None
    )


#: ``load(array, index)`` gives eight items of a float32, int16 or bool array. All must lie within it.
load = cast(Callable[[Any, Any], Vector], intrinsic(_load))
#: ``pair_products(one, index, other, index)`` multiplies 16 items of two int16 arrays, and adds each pair.
pair_products = cast(Callable[[Any, Any, Any, Any], Vector], intrinsic(_pair_products))
#: ``spread(number)`` gives it eight times.
spread = cast(Callable[[Any], Vector], intrinsic(_spread))
#: ``clip(vector)`` brings each number to within 0 and 1.
clip = cast(Callable[[Vector], Vector], intrinsic(_clip))
#: ``add_product(total, one, other)`` is ``total + one * other``, in one step where the processor can.
add_product = cast(Callable[[Vector, Vector, Vector], Vector], intrinsic(_add_product))
#: A vector may hold four complex numbers, as I and Q in turn. ``swapped(vector)`` exchanges those.
swapped = rearranging("10325476")
#: ``over_j(vector)`` divides them by the imaginary unit.
over_j = rearranging("10325476", "+-+-+-+-")
#: ``complex_sum(vector)`` adds them up.
complex_sum = cast(Callable[[Vector], complex], intrinsic(_complex_sum))


@inlined
def turned_sum(values: Any, first: int, taps: Any, count: int) -> complex:
    """Sum ``count`` values, I and Q in turn, turned back by ``taps``: as many cosines, and then sines."""
    by_cosine = by_sine = spread(0.0)
    for n in range(0, count, LANES):
        prefetch(values, first + n + AHEAD)
        some = load(values, first + n)
        by_cosine = add_product(by_cosine, some, load(taps, n))
        by_sine = add_product(by_sine, some, load(taps, count + n))
    return complex_sum(by_cosine + over_j(by_sine))


for _function, _instruction in ((operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul")):
    _define(_function, _instruction)
