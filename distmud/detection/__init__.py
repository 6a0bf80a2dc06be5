"""Kernels, the satellite's local detector and the centralized detectors."""
