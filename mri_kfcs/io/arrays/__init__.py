"""What the axes of stored arrays mean, their companions, and whether they look like k-space."""
