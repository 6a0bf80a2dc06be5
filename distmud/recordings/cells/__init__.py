"""`detect --cells`: the receiver of contention on users' recordings."""
