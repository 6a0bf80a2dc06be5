"""Receivers of frames: one file for each way of working together, each built from the parts."""
