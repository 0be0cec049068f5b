"""What `merate demo` runs the real service on: the network of 1975, simulated, with a past."""
