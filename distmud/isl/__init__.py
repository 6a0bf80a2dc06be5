"""The wire format, ISL topology and timing."""
