"""What the system achieves: error rates, traffic and allocations."""
