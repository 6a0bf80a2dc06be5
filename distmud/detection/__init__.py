"""What one processor computes: kernels and local detectors."""
