"""Explicit SIMD for Numba kernels: one lane per symbol."""
