"""Pictures and pages, for use without a screen."""

__all__: list[str] = []
