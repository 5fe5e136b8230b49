"""The knowledge gradient over a finite set of alternatives."""

from botorch_sparsekg._acquisition.knowledge_gradient import (
    LogSparseKnowledgeGradient,
    SparseKnowledgeGradient,
)

__all__ = ["LogSparseKnowledgeGradient", "SparseKnowledgeGradient"]
