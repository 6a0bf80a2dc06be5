"""Orbits, geometry, link budget, channel, codebooks and the transmitter."""
