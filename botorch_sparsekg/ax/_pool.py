"""A table of candidates, as it is kept with the experiment."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from botorch_sparsekg._tables import Encoding, encode
from botorch_sparsekg._tables.columns import find_column, label
from botorch_sparsekg.ax._format import check_version, unpack_table

ROW = "row"


@dataclass(frozen=True, eq=False)
class Pool:
    """The stored form of a pool, with its table and features read from it."""

    stored: dict[str, Any]
    table: pd.DataFrame
    encoding: Encoding

    @classmethod
    def read(cls, stored: dict[str, Any], earlier: Self | None = None) -> Self:
        """Decode `stored`, unless `earlier` holds the same table already."""
        check_version(stored["version"])
        if earlier is not None and earlier.stored["table"] is stored["table"]:
            return replace(earlier, stored=stored)
        table = unpack_table(stored["table"])
        encoding = encode(table, categorical=stored["categorical"], ignore=stored["ignore"])
        return cls(stored, table, encoding)

    def rows(self, fixed: Mapping[str, Any]) -> Tensor:
        """`M x 1`: the rows that are not excluded and hold the `fixed` values."""
        keep = np.ones(len(self.table), dtype=bool)
        keep[self.stored["excluded"]] = False
        for name, value in fixed.items():
            if name == ROW:
                matches = np.arange(len(keep)) == value
            else:
                column = self.table[find_column(name, list(self.table.columns))]
                matches = (column.astype(object).map(label) == label(value)).to_numpy()
            if not matches.any():
                raise ValueError(f"fixed_parameters: no row of the pool has {name} = {value!r}.")
            keep &= matches
        return torch.from_numpy(np.flatnonzero(keep)).double()[:, None]
