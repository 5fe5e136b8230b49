"""The exponential and the logarithm, in forms that run in SIMD lanes, as `math`'s do not."""

import math

import numpy as np

from botorch_sparsekg._compile import vector_kernel

_FRACTION_BITS = 52
_ROOT_HALF_BITS = np.float64(math.sqrt(0.5)).view(np.int64)


@vector_kernel
def decay(x: float) -> float:
    """`exp(-x)`, as `exp(-x / 64)` to the 64th power."""
    x = min(x, 64.0) / -64.0
    power = 1 / 120 + x * (1 / 720 + x * (1 / 5040 + x * (1 / 40320 + x / 362880)))
    power = 1.0 + x * (1.0 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * power))))
    for _ in range(6):
        power *= power
    return power


@vector_kernel
def logarithm(x: float) -> float:
    """From a power of two, and a series for the rest. Meaningless but finite at 0 and infinity."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> _FRACTION_BITS
    rest = float(np.int64(bits - (exponent << _FRACTION_BITS)).view(np.float64))
    t = (rest - 1.0) / (rest + 1.0)
    s = t * t
    series = 1 / 11 + s * (1 / 13 + s * (1 / 15 + s / 17))
    series = 1 + s * (1 / 3 + s * (1 / 5 + s * (1 / 7 + s * (1 / 9 + s * series))))
    # AVX2 converts only 32-bit integers in its lanes.
    return float(np.int32(exponent)) * math.log(2.0) + 2.0 * t * series
