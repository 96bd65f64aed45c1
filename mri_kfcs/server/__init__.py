"""Live reconstruction over the MRD streaming protocol."""

__all__: list[str] = []
