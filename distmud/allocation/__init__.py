"""Who detects and who decodes whom."""
