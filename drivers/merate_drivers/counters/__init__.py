"""Counters and timestampers: instruments that time a receiver's pulses themselves."""
