"""Whether a SQL database has room for a pool, or for the strategy's options.

Outside strict mode MySQL cuts a long value short without an error. Ax then loads the experiment as
if it had no pool, or cannot load its strategy at all.
"""

import json
from contextlib import suppress
from typing import Any

from ax.api.client import Client

from botorch_sparsekg.ax._format import KEY

_CAPACITIES = {"TEXT": 2**16, "MEDIUMTEXT": 2**24}  # bytes
_RESERVED = 1_024  # for Ax's own properties


def check_room(client: Client, stored: dict[str, Any]) -> None:
    if not client.db_settings_set:
        return
    # SQLAlchemy is an extra, which a client with a database has.
    from ax.storage.sqa_store.db import get_engine

    size = len(json.dumps(stored)) + _RESERVED
    _check_column(get_engine(), "experiment_v2", "properties", "The pool", size)


def check_strategies_when_saved() -> None:
    """Ax saves a strategy without calling ours, so the check listens to SQLAlchemy."""
    with suppress(ModuleNotFoundError, TypeError):  # On these, Ax too does without SQL.
        from ax.storage.sqa_store.sqa_classes import SQAGenerationStrategy
        from sqlalchemy import event

        event.listen(SQAGenerationStrategy, "before_insert", _check_strategy, propagate=True)


def _check_strategy(_mapper: Any, connection: Any, row: Any) -> None:
    if any(node.get("__type") == KEY for node in row.nodes or ()):
        size = len(json.dumps(row.nodes))
        _check_column(connection, "generation_strategy", "nodes", "The strategy", size)


def _check_column(database: Any, table: str, column: str, subject: str, size: int) -> None:
    from sqlalchemy import inspect

    if database.dialect.name not in ("mysql", "mariadb"):
        return
    kind = next(c["type"] for c in inspect(database).get_columns(table) if c["name"] == column)
    capacity = _CAPACITIES.get(type(kind).__name__, getattr(kind, "length", None))
    if capacity is not None and size > capacity:
        raise ValueError(
            f"{subject} needs {size:,} bytes, and the database's column for it holds {capacity:,}. "
            f"Widen it with: ALTER TABLE {table} MODIFY {column} LONGTEXT"
        )
