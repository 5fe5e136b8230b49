"""Sparse additive knowledge gradient for BoTorch and Ax."""
