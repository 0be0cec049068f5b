"""Simulated instruments, for trying a configuration without hardware."""
