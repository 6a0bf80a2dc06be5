"""What one processor computes of NB-IoT's single tones."""
