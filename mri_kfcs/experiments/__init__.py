"""The five papers' experiments, run by `mri-kfcs reproduce`."""

__all__: list[str] = []
