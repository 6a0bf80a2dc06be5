"""How satellites work together, one file for each way."""
