"""A model without waveforms, which predicts what the emulation would measure."""
