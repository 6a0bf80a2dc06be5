"""What things cost: time, memory and robustness."""
