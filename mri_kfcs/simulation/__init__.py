"""Phantoms, sampling patterns and simulated k-space."""

__all__: list[str] = []
