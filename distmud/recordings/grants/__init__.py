"""Decoding NB-IoT transmissions from users' recordings, by a table of their grants."""
