"""Where the samples lie off the grid, for every format: stored forms, patterns and units."""
