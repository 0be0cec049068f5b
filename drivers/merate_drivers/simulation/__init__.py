"""A simulated site whose truth is known: the model, the 1975 network, and the `simulated` driver."""
