"""Files: one module a format. Readers yield frames lazily and never write to their input."""

__all__: list[str] = []
