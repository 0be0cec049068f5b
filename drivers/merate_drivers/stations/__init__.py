"""Transmitters: the catalogue, their paths to a site, and the sun over those paths."""
