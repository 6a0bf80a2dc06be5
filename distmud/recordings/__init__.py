"""Sets of recordings: writing a run's samples, and decoding those or a user's own."""
