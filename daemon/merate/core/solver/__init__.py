"""The estimator: from epochs of readings to delays and the clock."""
