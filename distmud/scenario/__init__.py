"""Settings, presets and studies."""
