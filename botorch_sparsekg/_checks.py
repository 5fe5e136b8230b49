"""Conversion of arguments to float64 tensors, with errors that name the argument."""

from numbers import Integral
from typing import Any

import numpy as np
import torch
from torch import Tensor


def as_float64(value: Any, name: str, *, allow_nan: bool = False) -> Tensor:
    """`value` as a finite float64 tensor on the CPU, still attached to its graph."""
    try:
        if not isinstance(value, Tensor):
            value = torch.from_numpy(np.array(value, dtype=np.float64, order="C"))
        tensor = value.to(device="cpu", dtype=torch.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must hold numbers only: {error}") from None
    if not tensor.detach().sum().isfinite():  # A sum allocates nothing, unlike a mask.
        bad = tensor.isinf() if allow_nan else ~tensor.isfinite()
        if bad.any():
            index = bad.nonzero()[0].tolist()
            raise ValueError(
                f"{name} must be finite, but holds {tensor[tuple(index)].item()} at index {index}."
            )
    return tensor


def as_rows(
    value: Any, name: str, width: int | None = None, *, allow_empty: bool = False
) -> Tensor:
    """`value` as a detached, finite `n x d` tensor."""
    rows = as_float64(value, name).detach()
    if rows.ndim != 2 or rows.shape[1] == 0 or width not in (None, rows.shape[1]):
        raise ValueError(f"{name} must have shape n x {width or 'd'}, not {tuple(rows.shape)}.")
    if not allow_empty and len(rows) == 0:
        raise ValueError(f"{name} is empty: it needs at least one row.")
    return rows


def as_count(value: Any, name: str, minimum: int = 0) -> int:
    """`value` as an integer of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be an integer of at least {minimum}, not {value!r}.")
    return int(value)
