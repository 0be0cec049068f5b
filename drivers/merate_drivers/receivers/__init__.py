"""Receivers whose output is stamped by the host's clock."""
