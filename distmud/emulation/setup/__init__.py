"""What a run starts from: the setting of each step, what the terminals send, and what each satellite is told."""
