"""`merate demo`: the real service on the simulated network of 1975, shown beside the truth."""
