"""The satellite, the coordinator and the run, as plain objects."""
