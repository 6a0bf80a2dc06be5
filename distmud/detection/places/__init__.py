"""Where a device is, from the delays and frequencies at which satellites hear it."""
