"""Decisions against what was sent, and the result that is made of the counts."""
