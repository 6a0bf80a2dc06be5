"""Soft-in, soft-out detectors of frames, for a loop with a decoder."""
