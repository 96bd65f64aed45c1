"""Results in other programs' formats: one module a format."""

__all__: list[str] = []
