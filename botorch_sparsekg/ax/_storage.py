"""How Ax's JSON and SQL storage write and read the strategy. Importing this registers it."""

from typing import Any

from ax.generation_strategy.generation_strategy import GenerationStrategy
from ax.storage.json_store.registry import CORE_CLASS_DECODER_REGISTRY, CORE_ENCODER_REGISTRY

from botorch_sparsekg.ax._database import check_strategies_when_saved
from botorch_sparsekg.ax._format import KEY, VERSION, check_version
from botorch_sparsekg.ax._internals import SparseKGNode, stored_pool
from botorch_sparsekg.ax._options import Options

_stock_strategy_to_dict = CORE_ENCODER_REGISTRY[GenerationStrategy]


def _node_to_dict(node: SparseKGNode) -> dict[str, Any]:
    return {"__type": KEY, "version": VERSION, "options": node.options.packed()}


def _node_from_dict(stored: dict[str, Any]) -> SparseKGNode:
    check_version(stored["version"])
    return SparseKGNode(Options.unpacked(stored["options"]))


def _strategy_to_dict(strategy: GenerationStrategy) -> dict[str, Any]:
    """Without the second copy of a pool's experiment, which a client writes and never reads."""
    stored = _stock_strategy_to_dict(strategy)
    if stored["experiment"] is not None and stored_pool(stored["experiment"]) is not None:
        stored["experiment"] = None
    return stored


CORE_ENCODER_REGISTRY[SparseKGNode] = _node_to_dict
CORE_ENCODER_REGISTRY[GenerationStrategy] = _strategy_to_dict
CORE_CLASS_DECODER_REGISTRY[KEY] = _node_from_dict
check_strategies_when_saved()
