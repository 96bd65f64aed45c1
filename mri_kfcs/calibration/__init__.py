"""What must be known of the receiver before filtering, learned from the frames seen so far."""

__all__: list[str] = []
