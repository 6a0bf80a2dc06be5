"""Readers of users' files: orbits, terminals and arrays."""
