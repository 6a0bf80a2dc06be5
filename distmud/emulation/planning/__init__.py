"""Who follows, cancels and decodes whom."""
