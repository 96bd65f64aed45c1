"""Dynamic MRI, live or offline, by a method derived from Kalman-filtered compressed sensing."""

import lazy_loader

__getattr__, _, _ = lazy_loader.attach_stub(__name__, __file__)

__all__ = [
    "Estimate",
    "InputError",
    "Measurement",
    "Method",
    "Reconstructor",
    "Result",
    "RunError",
    "__version__",
    "compare",
    "export_result",
    "load_result",
    "open_scan",
    "reconstruct",
    "run_batch",
    "simulate",
]


def __dir__() -> list[str]:
    """List only the public names, for tab completion."""
    return __all__
