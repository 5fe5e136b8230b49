"""Comparisons of the sparse knowledge gradient with other policies."""
