"""The inner loop of Gaussian elimination, in LLVM's portable vector instructions.

A plain numba loop stores every partial sum. This keeps a tile of them in SIMD registers.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic


def elimination(height: int, length: int) -> Any:
    """A function for kernels, of `(target, weights, rows, count, top, start)`, that does
    `target[band, block] -= weights[band, :count] @ rows[:count, block]`.

    The band is the `height` rows from `top`, and the block the `length` bytes from column `start`.
    Bounds are not checked: both must lie within the arrays.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def address(which: int, *index: Any) -> Any:
            kind = signature.args[which]
            array = context.make_array(kind)(context, builder, arguments[which])
            return cgutils.get_item_pointer(context, builder, kind, array, index)

        (_, weights, rows), (count, top, start) = signature.args[:3], arguments[3:]
        size = rows.dtype.bitwidth // 8
        vector = ir.VectorType(context.get_value_type(rows.dtype), length // size)
        zeros = ir.VectorType(ir.IntType(32), vector.count)(None)

        def block(which: int, row: Any) -> Any:
            return builder.bitcast(address(which, row, start), vector.as_pointer())

        band = [builder.add(top, top.type(offset)) for offset in range(height)]
        rests = [
            cgutils.alloca_once_value(builder, builder.load(block(0, i), align=size)) for i in band
        ]
        with cgutils.for_range(builder, count) as loop:
            earlier = builder.load(block(2, loop.index), align=size)
            for i, rest in zip(band, rests, strict=True):
                weight = builder.load(address(1, i, loop.index))
                weight = context.cast(builder, weight, weights.dtype, rows.dtype)
                lanes = builder.insert_element(vector(None), weight, ir.IntType(32)(0))
                lanes = builder.shuffle_vector(lanes, lanes, zeros)
                term = builder.fmul(lanes, earlier, flags=["contract"])
                builder.store(builder.fsub(builder.load(rest), term, flags=["contract"]), rest)
        for i, rest in zip(band, rests, strict=True):
            builder.store(builder.load(rest), block(0, i), align=size)

    def eliminate(
        _: Any, target: Any, weights: Any, rows: Any, count: Any, top: Any, start: Any
    ) -> Any:
        if target != rows or rows.layout != "C":
            return None  # numba then reports that no signature matches
        return types.void(target, weights, rows, types.intp, types.intp, types.intp), generate

    return intrinsic(eliminate)
