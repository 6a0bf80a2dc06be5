"""Detectors of the paper's aligned symbols, and their kernels."""
