"""Settings, presets and readers of users' files."""
