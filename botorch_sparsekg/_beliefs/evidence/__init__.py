"""The default update: patterns weighted by Beta-Bernoulli prior times marginal likelihood."""

from botorch_sparsekg._beliefs.evidence.belief import EvidenceBelief

__all__ = ["EvidenceBelief"]
