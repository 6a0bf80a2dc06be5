"""The satellites, the coordinator and the driver, in emulated time."""
