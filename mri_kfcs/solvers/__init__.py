"""Solvers that know nothing of MRI."""

__all__: list[str] = []
