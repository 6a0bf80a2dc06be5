"""What a receiver of frames is handed: a detector, a decoder, the loop of the two, and typed messages."""
