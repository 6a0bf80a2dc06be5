"""Records, intervals and storage."""
