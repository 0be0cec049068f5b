"""Ticks from sound or IQ: samples are cut into one-second frames on a time base, then searched."""
