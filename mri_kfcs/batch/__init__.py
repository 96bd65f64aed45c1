"""Many reconstructions at once, on this machine or on a Dask cluster."""

__all__: list[str] = []
