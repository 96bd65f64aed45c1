"""KF-ModCS and its relatives. They see operators and samples, never files."""

__all__: list[str] = []
