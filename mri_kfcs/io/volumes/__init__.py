"""3-D scans with one fully sampled axis, as the 2-D planes that they come apart into."""
