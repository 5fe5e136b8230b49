"""Arrays that kernels hand to each other without counting references.

numba counts with an atomic operation for each array of a tuple, at most calls. A `Problem` has
twenty arrays, and the search passes it on thousands of times.
"""

from typing import Any

from numba.core import types
from numba.extending import intrinsic


def _borrowing(_: Any, value: Any) -> Any:
    """An array, or nested tuples with arrays, as views that do not keep their memory alive.

    For the arguments of a kernel, which its caller holds. No part of the result may be returned.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def without_owners(kind: Any, part: Any) -> Any:
            if isinstance(kind, types.Array):
                array = context.make_array(kind)(context, builder, part)
                array.meminfo = array.meminfo.type(None)
                return array._getvalue()
            for i in range(len(kind) if isinstance(kind, types.BaseTuple) else 0):
                view = without_owners(kind[i], builder.extract_value(part, i))
                part = builder.insert_value(part, view, i)
            return part

        return without_owners(value, arguments[0])

    return value(value), generate


borrowed: Any = intrinsic(_borrowing)
