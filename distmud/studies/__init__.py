"""Sweeps and sizing."""
